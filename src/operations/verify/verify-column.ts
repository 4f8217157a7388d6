import type { z } from 'zod';
import { lengthOf, sameCell, type Row } from '../../db/cells.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader, type Source } from '../../db/reading/reader.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import type { Problem } from '../../events.js';
import { Context } from '../../jobs/context.js';
import { figuresOf } from '../../ledger/counts.js';
import { requireColumn } from '../../plan/checks/columns.js';
import { planReading, type Plan } from '../../plan/conversion.js';
import { optionsOf, parseOptions, TABLE_OPTIONS } from '../../plan/options/parse.js';
import { names } from '../../plan/options/schemas.js';
import { makeRecipe } from '../../plan/recipe.js';
import { readAll } from '../../rows/read-all.js';
import { serverVerdicts } from '../../rows/server-pairs.js';
import { warningAt } from '../../rows/warnings.js';
import { tooLarge } from '../../values/fit.js';
import { isProblem } from '../../values/steps.js';

export const verifyOptions = optionsOf(...TABLE_OPTIONS, 'direction', 'where', 'oracle').extend({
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

type Judge = (row: Row, pair: number) => Problem | undefined;

const mismatch = (message: string): Problem => ({ code: 'MISMATCH', message });

function byCodec({ pairs }: Plan): Judge {
  return ({ cells }, i) => {
    const { transform, fit, target, current } = pairs[i];
    const [cell, stored] = [cells[i], cells[current as number]];
    if (typeof cell === 'number' || typeof stored === 'number')
      return tooLarge(Math.max(lengthOf(cell), lengthOf(stored)));
    const expected = cell && transform(cell);
    if (expected !== null && !Buffer.isBuffer(expected)) {
      return stored === null
        ? expected
        : mismatch(`${target.name} holds a value, but the source does not convert: ${expected.message}`);
    }
    if (sameCell(stored, expected)) return undefined;
    if (expected === null) return mismatch(`${target.name} holds a value, but the source is NULL`);
    if (stored === null) return [fit(expected)].find(isProblem) ?? mismatch(`${target.name} is NULL`);
    const offset = expected.findIndex((byte, at) => byte !== stored[at]);
    return mismatch(`${target.name} differs from byte ${offset < 0 ? expected.length : offset} on`);
  };
}

/** Only keys and verdicts leave the server. */
function byServer(plan: Plan): { source: Source; judge: Judge } {
  const source = { ...plan.source, columns: serverVerdicts(plan) };
  const verdicts: (Problem | undefined)[] = [
    undefined,
    mismatch("the target differs from the server's own result"),
    {
      code: 'MALFORMED',
      message: 'the source does not convert to a value that fits, and the target is NULL',
    },
    { code: 'TOO_LARGE', message: 'the value is too large for the server to compare' },
  ];
  return { source, judge: ({ cells }, i) => verdicts[Number(String(cells[i]))] };
}

/** Compares target columns with what their sources convert to. It only reads. */
export async function verifyColumn(knex: KnexInstance, options: VerifyOptions): Promise<VerifyResult> {
  const settings = parseOptions(verifyOptions, options);
  const recipe = makeRecipe(settings.direction, settings);
  const context = await Context.open(knex, settings);
  const plan = await orEarlyEnd(() =>
    context.read((session) => planReading(context.db, session, recipe, settings)),
  );
  if (typeof plan === 'string') return { status: plan, checked: 0, mismatches: 0, rejected: 0 };
  for (const target of settings.into) requireColumn(plan.db.dialect, plan.table, target);
  const { source, judge } =
    settings.oracle === 'server' ? byServer(plan) : { source: plan.source, judge: byCodec(plan) };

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
