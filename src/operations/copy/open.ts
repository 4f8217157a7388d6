import type { Knex } from 'knex';
import { z } from 'zod';
import { Database } from '../../db/database.js';
import type { Control } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { jobShape, type TableJob } from '../../plan/copy/job-schema.js';
import { planCopy, type CopyPlan, type Ends } from '../../plan/copy/plan.js';
import { runShape } from '../../plan/options.js';

export const copyOptions = z.strictObject({ ...runShape, ...jobShape });

/** Times cross as UTC, whatever zone either session or this process is in. */
export async function openEnds(source: Knex, target: Knex): Promise<Ends> {
  const from = (await Database.open(source)).inUtc();
  return { source: from, target: source === target ? from : (await Database.open(target)).inUtc() };
}

/** Checks every table before any is written, and reports the refusals together. */
export async function planAll(control: Control, ends: Ends, tables: TableJob[]): Promise<CopyPlan[]> {
  const plans: CopyPlan[] = [];
  const refusals: ColcodecError[] = [];
  for (const table of tables) {
    try {
      plans.push(await control.persist(ends.target, () => planCopy(ends, table)));
    } catch (error) {
      if (!(error instanceof ColcodecError) || !error.refused) throw error;
      refusals.push(error);
    }
  }
  if (refusals.length > 0)
    throw new ColcodecError(refusals[0].code, refusals.map(({ message }) => message).join('\n'));
  return plans;
}
