/** Weighs a sample of a job's cells, to notice a table that has been restored or made again. */

/** How many of some sampled cells hold each kind of value. */
export interface Evidence {
  /** What the job wrote. */
  written: number;
  /** What was there before the job, as after a restore. */
  reverted: number;
  /** Anything else, which the application may have written. */
  other: number;
}

/** It takes this many written cells to outweigh one that is reverted. */
export const WRITTEN_PER_REVERTED = 4;

/**
 * `all` has one entry for each checkpoint. The application's writes explain other values, so long as some of the
 * job's are left. They do not explain that many values are back as they were.
 */
export function confirmsJob(all: Evidence[]): boolean {
  if (all.some(({ written, reverted }) => WRITTEN_PER_REVERTED * reverted > written)) return false;
  return all.some(({ written }) => written > 0) || all.every(({ other }) => other === 0);
}
