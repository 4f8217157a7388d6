import { defineConfig } from 'vitest/config';
import { WORKERS } from './test/support/workers.js';

const MATRIX = process.env.COLCODEC_TEST_MATRIX;

export default defineConfig({
  test: {
    maxWorkers: WORKERS,
    projects: [
      { test: { name: 'codec', include: ['test/codec/**/*.test.ts'], isolate: false, testTimeout: 60_000 } },
      {
        test: {
          name: 'databases',
          include: ['test/**/*.test.ts'],
          exclude: [
            'test/codec/**',
            // These start their own servers, whichever the matrix is on.
            ...(MATRIX ? ['**/own-servers*'] : []),
            // A swap is refused on a cluster.
            ...(MATRIX === 'galera' ? ['**/swap*'] : []),
          ],
          globalSetup: 'test/support/global-setup.ts',
          // A worker loads the modules, and starts the embedded database, once for all its files.
          isolate: false,
          sequence: { groupOrder: 1 },
          testTimeout: 180_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
