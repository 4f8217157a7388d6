/** A value goes through steps, each of which hands it on or says why it is rejected. */
import type { Allocate } from '../codec/memory.js';
import type { GrowthOf } from '../db/cells.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';

/** `warn` hears of a value that goes through but is suspect. A result may lie in memory from `allocate`. */
export type ValueStep<Value = Buffer> = (
  bytes: Buffer,
  warn?: (problem: Problem) => void,
  allocate?: Allocate,
) => Value | Problem;

export const isProblem = (result: unknown): result is Problem =>
  typeof result === 'object' && result !== null && !Buffer.isBuffer(result);

/** The steps one after the other, as far as the first that rejects the value. */
export function chain(...steps: ValueStep[]): ValueStep {
  return steps.reduce((first, next) => (bytes, warn, allocate) => {
    const result = first(bytes, warn, allocate);
    return Buffer.isBuffer(result) ? next(result, warn, allocate) : result;
  });
}

/** The same, where the first step may give NULL. */
export const chainOrNull = chain as (
  first: ValueStep<Buffer | null>,
  ...rest: ValueStep[]
) => ValueStep<Buffer | null>;

/** Gives the media type that decoding takes off a stored data: URI, if it has one. */
export type MediaTypeReader = (stored: Buffer) => string | undefined;

/** What becomes of each value of one column. */
export interface ColumnSteps<Value = Buffer> {
  convert: ValueStep<Value | null>;
  /** Why NULL is rejected, if it is. */
  ifNull?: Problem;
  mediaTypeOf?: MediaTypeReader;
  growthOf?: GrowthOf;
}

/** For `ifNull`. MariaDB would put the current time, or the next number, in place of some such NULLs. */
export function notNull(
  { name, nullable }: Column,
  message = `the value is NULL, and ${name} is NOT NULL`,
): Problem | undefined {
  return nullable ? undefined : { code: 'CONSTRAINT', message };
}
