import { fileURLToPath } from 'node:url';
import react from '@vitejs/plugin-react';
import vue from '@vitejs/plugin-vue';
import type { UserConfig } from 'vite';
import { VitePWA } from 'vite-plugin-pwa';
import { type AppName, findApps } from './shared/apps.ts';
import { installable } from './shared/installable.ts';
import { workerScript } from './shared/worker-script.ts';

const root = fileURLToPath(new URL('.', import.meta.url));
const PUSH_WORKER = 'social/push-worker.js';

/** The front page and these apps, as one site. */
export function siteConfig(apps: readonly AppName[]): UserConfig {
  const hasPush = apps.includes('social');
  return {
    root,
    appType: 'mpa',
    // tsconfig.json points `tidewater` at the sources. An app that installs the package needs neither.
    resolve: { tsconfigPaths: true },
    build: {
      rolldownOptions: {
        input: ['.', ...apps].map((folder) => `${root}${folder}/index.html`),
        // Files of their own, which stay cached when an app changes.
        output: {
          codeSplitting: {
            groups: [
              { name: 'react', test: /node_modules[\\/](react|react-dom|scheduler)[\\/]/ },
              { name: 'yjs', test: /node_modules[\\/](yjs|lib0)[\\/]/ },
            ],
          },
        },
      },
    },
    plugins: [
      react(),
      vue(),
      installable(apps),
      hasPush && workerScript(`${root}social/src/push-worker.ts`, PUSH_WORKER),
      // One service worker keeps the files of the whole site. The data is Tidewater's job.
      VitePWA({
        manifest: false,
        injectRegister: 'script-defer',
        workbox: {
          clientsClaim: true,
          skipWaiting: true,
          globPatterns: ['**/*.{html,js,css,svg,webmanifest}'],
          ignoreURLParametersMatching: [/./],
          navigateFallback: null,
          inlineWorkboxRuntime: true,
          importScripts: hasPush ? [PUSH_WORKER] : [],
        },
      }),
    ],
  };
}

export default siteConfig(findApps());
