/** Holds the counts of `verify --job` against the cells. */
import { Violation } from '../cell-model.js';
import type { Cells, Job } from './judge.js';

export interface Verified {
  checked: number;
  mismatches: number;
  unconverted: number;
}

/** The same for two states of the tables only if all their values are the same. */
export const stateOf = (cells: Cells): string =>
  JSON.stringify([...cells].map(([place, { bytes }]) => [place, bytes]).sort());

/** The job's own writes give the least that each count can be. While nothing has changed, there is no mismatch. */
export function checkVerified(cells: Cells, job: Job, verified: Verified): void {
  const least: Verified = { checked: 0, mismatches: 0, unconverted: 0 };
  const byKey = new Map([...cells.values()].map(({ column, key, bytes }) => [`${column} ${key}`, bytes]));
  for (const [result, { key, bytes: original }] of job.writes) {
    const [source, target] = [job.source, job.target].map((column) => byKey.get(`${column} ${key}`));
    if (target === result) least.checked++;
    else if (job.kind === 'in place' && target !== undefined) least.mismatches++;
    const isAsFound = source === original && (job.kind === 'in place' || target === undefined);
    if (isAsFound) least.unconverted++;
  }
  for (const name of ['checked', 'mismatches', 'unconverted'] as const)
    if (verified[name] < least[name])
      throw new Violation('verify', `${name} is ${verified[name]}, and must be at least ${least[name]}`);
  if (verified.mismatches > 0 && job.stateAtEnd === stateOf(cells))
    throw new Violation('verify', `${verified.mismatches} mismatches in a table that is as the job left it`);
}
