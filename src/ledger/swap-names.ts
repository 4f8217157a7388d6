/** The names of a swap's objects. */
import { randomBytes } from 'node:crypto';
import type { SwapNames } from '../db/dialect/swapping.js';
import type { Column, Table } from '../db/schema.js';
import type { JobOf } from './jobs.js';

export type SwapJob = JobOf<'swap'>;

export function namesOfSwap({ id, spec }: Pick<SwapJob, 'id' | 'spec'>): SwapNames {
  const prefix = `colcodec_${id}${spec.tag ? `_${spec.tag}` : ''}`;
  return {
    shadow: `${prefix}_new`,
    old: spec.oldName ?? `${prefix}_old`,
    log: `${prefix}_changes`,
    index: `${prefix}_index_`,
  };
}

/** A shadow or an old column is not the application's data. */
export const isSwapColumn = (name: string): boolean => /^colcodec_\d+_([\da-f]+_)?(new|old)$/.test(name);

export const applicationColumns = ({ columns }: Table): Column[] =>
  columns.filter(({ name }) => !isSwapColumn(name));

export const randomTag = (): string => randomBytes(4).toString('hex');

/**
 * A dump can bring objects of another ledger's swap. The next job's number is not known for certain until it is
 * recorded, so its names get a tag if any number that it could have is in use.
 */
export function tagFor(taken: string[], lastJob: number): string | undefined {
  return taken.some((name) => Number(/^colcodec_(\d+)_/.exec(name)?.[1]) > lastJob) ? randomTag() : undefined;
}
