import { lengthOf, type Row } from '../../db/reader.js';
import { type Key, type RowWrite } from '../../db/schema.js';
import type { Problem, Warning } from '../../events.js';
import { Upserter } from '../../cells/upsert.js';
import type { CopyPlan } from '../../plan/copy/plan.js';
import { overServerLimit, tooLarge } from '../../values/fit.js';
import { isProblem, warningFor } from '../../cells/conversion.js';

/** A source row, with its values as the target is to have them. `key` is the source's. */
export interface Carried extends RowWrite {
  /** If there are any, the row is rejected. */
  problems?: Warning[];
  suspects?: Warning[];
}

export function rowWarning(
  { source, from }: CopyPlan,
  key: Key,
  column: string | undefined,
  problem: Problem,
): Warning {
  return warningFor({ db: source, table: from.table, source: from }, key, column, problem);
}

export function carryRows(plan: CopyPlan, rows: Row[]): Carried[] {
  const { mappings, target } = plan;
  let suspect: Problem | undefined;
  const warn = (problem: Problem): void => void (suspect = problem);
  return rows.map(({ key, cells }) => {
    const row: Carried = { key, values: new Array<Buffer | null>(mappings.length) };
    let bytes = 0;
    for (let i = 0; i < mappings.length; i++) {
      const { from, to, carry } = mappings[i];
      const cell = cells[i];
      suspect = undefined;
      let value = typeof cell === 'number' ? tooLarge(cell) : cell && carry(cell, warn);
      // MariaDB would put the current time, or the next number, in place of some such NULLs.
      if (value === null && !to.nullable)
        value = { code: 'CONSTRAINT', message: `the value is NULL, and ${to.name} is NOT NULL` };
      if (isProblem(value)) (row.problems ??= []).push(rowWarning(plan, key, from.name, value));
      else bytes += lengthOf((row.values[i] = value)) + 16;
      if (suspect) (row.suspects ??= []).push(rowWarning(plan, key, from.name, suspect));
    }
    const large = row.problems ? undefined : overServerLimit(bytes, target.dialect.server);
    if (large) row.problems = [rowWarning(plan, key, undefined, large)];
    return row;
  });
}

export function upserterFor({ target, to, mappings }: CopyPlan): Upserter {
  return new Upserter(
    target.dialect,
    to,
    mappings.map((mapping) => mapping.to),
  );
}
