import { availableParallelism } from 'node:os';

const { COLCODEC_TEST_WORKERS, COLCODEC_TEST_URLS } = process.env;

/**
 * How many test files run at once, each on its own set of servers. One more than the cores, since tests also wait.
 * Servers that are given by URL cannot be multiplied.
 */
export const WORKERS = COLCODEC_TEST_URLS
  ? 1
  : Number(COLCODEC_TEST_WORKERS) || Math.min(availableParallelism() + 1, 4);
