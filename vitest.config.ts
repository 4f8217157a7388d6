import { parseArgs } from 'node:util';
import { defineConfig } from 'vitest/config';
import { WORKERS } from './test/support/workers.js';

const MATRIX = process.env.COLCODEC_TEST_MATRIX;

// Vitest does not pass --exclude on to projects.
const { exclude = [] } = parseArgs({
  options: { exclude: { type: 'string', multiple: true } },
  strict: false,
}).values;

export default defineConfig({
  test: {
    maxWorkers: WORKERS,
    reporters: ['default', './test/support/ran-something.ts'],
    coverage: { include: ['src/**', 'migrations/**'], reporter: ['text-summary', 'html'] },
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/unit/**/*.test.ts'],
          exclude,
          isolate: false,
          // These go last. In a later group, Vitest can give two workers one VITEST_POOL_ID, and so one set of servers.
          sequence: { groupOrder: 1 },
          testTimeout: 60_000,
        },
      },
      {
        test: {
          name: 'databases',
          include: ['test/**/*.test.ts'],
          exclude: [
            ...exclude,
            'test/unit/**',
            // These need the packed product, which takes the registry to install.
            ...(process.env.COLCODEC_TEST_APPLICATION ? [] : ['test/packed/**']),
            // These start their own servers, whichever the matrix is on.
            ...(MATRIX ? ['**/own-servers*'] : []),
            // A swap is refused on a cluster.
            ...(MATRIX === 'galera' ? ['**/swap/**', '**/swap-guide*'] : []),
          ],
          globalSetup: 'test/support/global-setup.ts',
          // A worker loads the modules, and starts the embedded database, once for all its files.
          isolate: false,
          testTimeout: 180_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
