import react from '@vitejs/plugin-react';
import { defineConfig } from 'vite';
import { VitePWA } from 'vite-plugin-pwa';

export default defineConfig({
  // tsconfig.json points `tidewater` at the sources. An app that installs the package needs neither.
  resolve: { tsconfigPaths: true },
  plugins: [
    react(),
    VitePWA({
      // The service worker keeps the app's files. Its data is Tidewater's job.
      workbox: {
        clientsClaim: true,
        skipWaiting: true,
        globPatterns: ['**/*.{html,js,css,svg}'],
        navigateFallbackDenylist: [/^\/tidewater\//],
      },
      manifest: {
        name: 'Tidewater todos',
        short_name: 'Todos',
        description: 'One shared list that works with no network.',
        theme_color: '#0b6b75',
        background_color: '#f1f6f6',
        icons: [
          { src: 'icon-192.png', sizes: '192x192', type: 'image/png' },
          { src: 'icon-512.png', sizes: '512x512', type: 'image/png' },
          { src: 'icon-maskable.png', sizes: '512x512', type: 'image/png', purpose: 'maskable' },
        ],
      },
    }),
  ],
});
