import { fileURLToPath } from 'node:url';
import { defaultExclude, defineConfig } from 'vitest/config';
import examples from './examples/tsconfig.json' with { type: 'json' };

// The example apps and their tests import the package by name, which would otherwise mean `dist/`.
const alias = Object.entries(examples.compilerOptions.paths).map(([name, [path]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: fileURLToPath(new URL(`examples/${path}`, import.meta.url)),
}));

// These start browsers and servers, which would starve each other side by side.
const heavy = { fileParallelism: false, testTimeout: 60_000, hookTimeout: 60_000 };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          alias,
          include: ['src/**/*.test.{ts,tsx}', 'test/**/*.test.ts'],
          exclude: [...defaultExclude, 'test/browser/**', 'test/services/**'],
          testTimeout: 30_000,
          // By default a core is left idle, which on two cores doubles the time.
          maxWorkers: '100%',
          sequence: { groupOrder: 1 },
        },
      },
      { test: { name: 'browser', alias, include: ['test/browser/**/*.test.ts'], ...heavy } },
      {
        test: {
          name: 'services',
          include: ['test/services/**/*.test.ts'],
          exclude: [...defaultExclude, '**/.programs/**'],
          ...heavy,
        },
      },
    ],
  },
});
