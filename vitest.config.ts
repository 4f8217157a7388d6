import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    projects: [
      { test: { name: 'codec', include: ['test/codec/**/*.test.ts'], testTimeout: 60_000 } },
      {
        test: {
          name: 'databases',
          include: ['test/{integration,cli}/**/*.test.ts'],
          globalSetup: 'test/support/global-setup.ts',
          // Some tests change a server's global settings, or count its statements.
          fileParallelism: false,
          sequence: { groupOrder: 1 },
          testTimeout: 180_000,
          hookTimeout: 120_000,
        },
      },
    ],
  },
});
