/** Source rows on their way to the target. */
import { lengthOf, type Row } from '../../db/cells.js';
import type { Key, RowWrite } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Problem, Warning } from '../../events.js';
import { isProblem, warningFor } from '../../rows/conversion.js';
import { overServerLimit, tooLarge } from '../../values/fit.js';
import type { CopyPlan } from './plan/plan.js';

/** A source row, with its values as the target is to have them. `key` is the source's, or else the row's number. */
export interface Carried extends RowWrite {
  /** If there are any, the row is rejected. */
  problems?: Warning[];
  suspects?: Warning[];
  /** The columns whose data: URIs lose their media type. */
  untyped?: string[];
}

/** Reads from one database during a transaction on the other. If they are the same, that must not wait for a second connection. */
export function readAcross<T>(
  { source, target }: CopyPlan,
  from: 'source' | 'target',
  session: Session,
  work: (session: Session) => Promise<T>,
): Promise<T> {
  return source.knex === target.knex ? work(session) : (from === 'source' ? source : target).read(work);
}

export function rowWarning(
  { source, from }: CopyPlan,
  key: Key,
  column: string | undefined,
  problem: Problem,
): Warning {
  const warning = warningFor({ db: source, table: from.table, source: from }, key, column, problem);
  return from.key.length > 0 ? warning : { ...warning, key: { row: key[0] } };
}

/** For a row of the target, by the target's key. */
export function targetWarning({ target, to }: CopyPlan, key: Key, problem: Problem): Warning {
  return warningFor({ db: target, table: to.table, source: { ...to, columns: [] } }, key, undefined, problem);
}

export function carryRows(plan: CopyPlan, rows: Row[]): Carried[] {
  const { mappings, target } = plan;
  let suspect: Problem | undefined;
  const warn = (problem: Problem): void => void (suspect = problem);
  return rows.map(({ key, cells }) => {
    const row: Carried = { key, values: new Array<Buffer | null>(mappings.length) };
    let bytes = 0;
    for (let i = 0; i < mappings.length; i++) {
      const { from, to, carry, mediaTypeOf } = mappings[i];
      const cell = cells[i];
      suspect = undefined;
      let value = typeof cell === 'number' ? tooLarge(cell) : cell && carry(cell, warn);
      // MariaDB would put the current time, or the next number, in place of some such NULLs.
      if (value === null && !to.nullable)
        value = { code: 'CONSTRAINT', message: `the value is NULL, and ${to.name} is NOT NULL` };
      if (isProblem(value)) (row.problems ??= []).push(rowWarning(plan, key, from.name, value));
      else bytes += lengthOf((row.values[i] = value)) + 16;
      if (mediaTypeOf && Buffer.isBuffer(cell) && mediaTypeOf(cell)) (row.untyped ??= []).push(from.name);
      if (suspect) (row.suspects ??= []).push(rowWarning(plan, key, from.name, suspect));
    }
    const large = row.problems ? undefined : overServerLimit(bytes, target.dialect.server);
    if (large) row.problems = [rowWarning(plan, key, undefined, large)];
    return row;
  });
}

export const accepted = (rows: Carried[]): Carried[] => rows.filter(({ problems }) => !problems);

/** The cells of accepted rows that were encoded or decoded. */
export function countConverted({ mappings }: CopyPlan, rows: Carried[]): number {
  let count = 0;
  mappings.forEach(({ recipe }, i) => {
    if (recipe) for (const { problems, values } of rows) if (!problems && values[i] !== null) count++;
  });
  return count;
}
