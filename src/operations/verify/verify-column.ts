import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader } from '../../db/reading/reader.js';
import { type EarlyEnd, orEarlyEnd } from '../../engine/control.js';
import { Context } from '../../jobs/context.js';
import { figuresOf } from '../../ledger/counts.js';
import { requireColumn } from '../../plan/checks/columns.js';
import { planReading } from '../../plan/conversion.js';
import { DIRECTION_OR_FORMS, optionsOf, parseOptions, TABLE_OPTIONS } from '../../plan/options/parse.js';
import { names } from '../../plan/options/schemas.js';
import { makeRecipe, verbOf } from '../../plan/recipe.js';
import { judgeBy } from '../../rows/judges.js';
import { readAll } from '../../rows/read-all.js';
import { warningAt } from '../../rows/warnings.js';

export const verifyOptions = optionsOf(...TABLE_OPTIONS, 'where', 'oracle', 'jsonPath').extend({
  ...DIRECTION_OR_FORMS,
  into: names,
});
export type VerifyOptions = z.input<typeof verifyOptions>;

export interface VerifyResult {
  status: 'done' | EarlyEnd;
  checked: number;
  mismatches: number;
  /** Cells that the target rightly lacks, because they do not convert, and cells too large to compare. */
  rejected: number;
}

/** Compares target columns with what their sources convert to. It only reads. */
export async function verifyColumn(knex: KnexInstance, options: VerifyOptions): Promise<VerifyResult> {
  const settings = parseOptions(verifyOptions, options);
  const recipe = makeRecipe(verbOf(settings), settings);
  const context = await Context.open(knex, settings);
  const plan = await orEarlyEnd(() =>
    context.read((session) => planReading(context.db, session, recipe, settings)),
  );
  if (typeof plan === 'string') return { status: plan, checked: 0, mismatches: 0, rejected: 0 };
  for (const target of settings.into) requireColumn(plan.db.dialect, plan.table, target);
  const { source, judge } = judgeBy(settings.oracle, plan);

  const { status, counts } = await readAll(
    context.control,
    plan.db,
    new Reader(plan.db.dialect, source),
    (rows) => {
      const warnings = rows.flatMap((row) =>
        plan.spec.columns.flatMap((column, i) => {
          const problem = judge(row, i);
          return problem ? [warningAt(plan.destination, row.key, column, problem)] : [];
        }),
      );
      const mismatches = warnings.filter(({ code }) => code === 'MISMATCH').length;
      return {
        warnings,
        counts: {
          checked: rows.length * plan.pairs.length,
          mismatches,
          rejected: warnings.length - mismatches,
        },
      };
    },
  );
  return { status, ...figuresOf(counts, 'checked', 'mismatches', 'rejected') };
}
