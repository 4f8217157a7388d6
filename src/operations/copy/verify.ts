import type { Knex } from 'knex';
import type { z } from 'zod';
import { Reader, type Row } from '../../db/reader.js';
import { Control, orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { isolate } from '../../engine/isolate.js';
import type { Batch, Findings } from '../../engine/loop.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { addCounts } from '../../ledger/ranges.js';
import { canonical, makeCarry } from '../../values/carry.js';
import type { CopyPlan } from '../../plan/copy/plan.js';
import { parseOptions } from '../../plan/options.js';
import { warningFor } from '../../cells/conversion.js';
import { readAll } from '../../cells/read-all.js';
import { copyOptions, openEnds, planAll } from './open.js';
import { carryRows, rowWarning, upserterFor, type Carried } from './rows.js';
import type { StoredRow, Upserter } from '../../cells/upsert.js';
import { readAcross } from './step.js';

export type VerifyCopyOptions = z.input<typeof copyOptions>;

interface Differences {
  /** Source rows compared. */
  checked: number;
  /** The sum of the next three. */
  mismatches: number;
  missing: number;
  extra: number;
  differing: number;
  /** Source rows that the target cannot hold, which a run leaves out. */
  rejected: number;
}

export interface VerifyCopyResult extends Differences {
  status: 'done' | EarlyEnd;
  tables: (Differences & { from: string; to: string })[];
}

const mismatch = (difference: Problem['difference'], message: string): Problem => ({
  code: 'MISMATCH',
  difference,
  message,
});

async function findMissing(plan: CopyPlan, upserter: Upserter, rows: Row[], batch: Batch): Promise<Findings> {
  const carried = carryRows(plan, rows);
  const good = carried.filter(({ problems }) => !problems);
  const found = new Map<Carried, StoredRow>();
  // A key that the target's type cannot hold makes the look-up itself fail. That row is missing.
  await readAcross(plan, 'target', batch, (session) =>
    isolate({ ...batch, session }, plan.to.table, good, async (some) => {
      for (const [row, counterpart] of await upserter.lookUp({ ...batch, session }, some))
        found.set(row, counterpart);
    }),
  );
  const target = plan.to.table.name;
  const warnings = carried.flatMap((row) => {
    const differing = found.get(row)?.differing.map((i) => plan.mappings[i].to.name);
    if (row.problems || differing?.length === 0) return row.problems ?? [];
    const problem = differing
      ? mismatch('differs', `the row differs in ${target}: ${differing.join(', ')}`)
      : mismatch('missing', `the row is missing from ${target}`);
    return [rowWarning(plan, row.key, undefined, problem)];
  });
  const differing = warnings.filter(({ difference }) => difference === 'differs').length;
  return {
    warnings,
    counts: {
      checked: rows.length,
      missing: good.length - found.size,
      differing,
      rejected: rows.length - good.length,
    },
  };
}

/** `rows` hold the target's key columns, in the order of the source's key. */
async function findExtra(plan: CopyPlan, rows: Row[], batch: Batch): Promise<Findings> {
  const { source, target, from, to, mappings } = plan;
  const backs = from.key.map((column) =>
    makeCarry({
      from: mappings[from.columns.indexOf(column)].to,
      to: column,
      server: source.dialect.server,
      zeroDates: 'reject',
    }),
  );
  const exact = (cells: Row['cells']): string =>
    JSON.stringify(from.key.map((column, i) => canonical(column, cells[i] as Buffer)));
  const inSource = new Map(rows.map((row) => [row, row.cells.map((cell, i) => backs[i]?.(cell as Buffer))]));
  const candidates = [...inSource.values()].filter((cells): cells is Buffer[] =>
    cells.every((cell) => Buffer.isBuffer(cell)),
  );
  const present = new Set<string>();
  const reader = new Reader(source.dialect, { ...from, columns: from.key });
  await readAcross(plan, 'source', batch, (session) =>
    isolate({ ...batch, session }, from.table, candidates, async (some) => {
      const keys = some.map((cells) =>
        from.key.map((column, i) => source.dialect.values.keyPartOf(column, cells[i])),
      );
      for await (const group of reader.byKeys(session, keys, batch.budget.bytes))
        for (const { cells } of group) present.add(exact(cells));
    }),
  );
  const extra = [...inSource].filter(
    ([, cells]) => !cells.every((cell) => Buffer.isBuffer(cell)) || !present.has(exact(cells as Buffer[])),
  );
  const place = { db: target, table: to.table, source: { ...to, columns: [] } };
  const problem = mismatch(
    'extra',
    `${from.table.name} has no such row${from.filter ? ' that meets the filter' : ''}`,
  );
  return {
    warnings: extra.map(([row]) => warningFor(place, row.key, undefined, problem)),
    counts: { extra: extra.length },
  };
}

/** Compares each source table with its target, and names missing, extra and differing rows. It only reads. */
export async function verifyCopy(
  source: Knex,
  target: Knex,
  options: VerifyCopyOptions,
): Promise<VerifyCopyResult> {
  const settings = parseOptions(copyOptions, options);
  const control = new Control(settings);
  const ends = await openEnds(source, target);
  const planned = await orEarlyEnd(() => planAll(control, ends, settings.tables));
  const plans = typeof planned === 'string' ? [] : planned;
  const absent = plans.find(({ exists }) => !exists);
  if (absent)
    throw new ColcodecError(
      'NO_TABLE',
      `The target has no table ${absent.to.table.name} yet. Run the job first.`,
    );

  const figures = ({
    checked = 0,
    missing = 0,
    extra = 0,
    differing = 0,
    rejected = 0,
  }: Findings['counts']): Differences => ({
    checked,
    mismatches: missing + extra + differing,
    missing,
    extra,
    differing,
    rejected,
  });
  let status: VerifyCopyResult['status'] = typeof planned === 'string' ? planned : 'done';
  const all = [];
  for (const plan of plans) {
    if (status !== 'done') break;
    const { from, to, mappings } = plan;
    const targets = upserterFor(plan);
    const forth = await readAll(control, plan.source, new Reader(plan.source.dialect, from), (rows, batch) =>
      findMissing(plan, targets, rows, batch),
    );
    const keys = new Reader(plan.target.dialect, {
      ...to,
      columns: from.key.map((column) => mappings[from.columns.indexOf(column)].to),
    });
    const back =
      forth.status === 'done'
        ? await readAll(control, plan.target, keys, (rows, batch) => findExtra(plan, rows, batch))
        : { ...forth, counts: {} };
    status = back.status;
    all.push({ from: from.table.name, to: to.table.name, counts: addCounts(forth.counts, back.counts) });
  }
  return {
    status,
    ...figures(addCounts(...all.map(({ counts }) => counts))),
    tables: all.map(({ counts, ...names }) => ({ ...names, ...figures(counts) })),
  };
}
