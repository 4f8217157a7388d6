/** Weighs a sample of a job's cells, to notice a table that has been restored or made again. */
import { addCounts } from '../../ledger/counts.js';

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

export const totalEvidence = (all: Evidence[]): Evidence => ({
  written: 0,
  reverted: 0,
  other: 0,
  ...addCounts<keyof Evidence>({}, ...all),
});

/** The application may well have rewritten fewer cells than this while a job ran. */
const FEWEST_OTHERS = 8;

/** For a job that has just been running: whether the table is still the one that it has worked on. */
export function confirmsRun(all: Evidence[]): boolean {
  const { reverted, other } = totalEvidence(all);
  return confirmsJob(all) || (reverted === 0 && other < FEWEST_OTHERS);
}
