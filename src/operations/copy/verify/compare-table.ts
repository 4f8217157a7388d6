/** Compares one source table with its target. */
import type { Row } from '../../../db/cells.js';
import { Reader } from '../../../db/reading/reader.js';
import { WHOLE_SPAN, type Span } from '../../../db/schema.js';
import { memoryCheckpoints } from '../../../engine/checkpoints.js';
import type { Control } from '../../../engine/control.js';
import { isolate } from '../../../engine/isolate.js';
import { runBatches, type LoopResult } from '../../../engine/loop.js';
import { waitUntilCalm } from '../../../engine/pacer.js';
import { allFindings, type Batch, type Findings } from '../../../engine/step.js';
import type { Problem } from '../../../events.js';
import { addCounts } from '../../../ledger/counts.js';
import { newRange } from '../../../ledger/ranges.js';
import { readAll, scanAll } from '../../../rows/read-all.js';
import type { StoredRow, Upserter } from '../../../rows/upsert.js';
import { warningAt } from '../../../rows/warnings.js';
import { ExtraRows } from '../deletes/extra-rows.js';
import { upserterFor } from '../load/write-rows.js';
import type { CopyPlan } from '../plan/plan.js';
import { RowDigest } from '../row-digest.js';
import { accepted, convertRows, readAcross, sourceScan, type CopiedRow } from '../rows.js';
import { EqualRows } from '../shortcuts/equal-rows.js';

/** Rows: those of the source that were `checked` or `rejected`, and those that differ in each way. */
export type VerifyCount = 'checked' | 'missing' | 'extra' | 'differing' | 'rejected';

const mismatch = (difference: Problem['difference'], message: string): Problem => ({
  code: 'MISMATCH',
  difference,
  message,
});

async function findMissing(
  plan: CopyPlan,
  upserter: Upserter,
  rows: Row[],
  batch: Batch,
): Promise<Findings<VerifyCount>> {
  const converted = convertRows(plan, rows);
  const good = accepted(converted);
  const found = new Map<CopiedRow, StoredRow>();
  // A key that the target's type cannot hold makes the look-up itself fail. That row is missing.
  await readAcross(plan, 'target', batch.session, (session) =>
    isolate({ ...batch, session }, plan.to.table, good, async (some) => {
      for (const [row, stored] of await upserter.lookUp({ ...batch, session }, some)) found.set(row, stored);
    }),
  );
  const target = plan.to.table.name;
  const warnings = converted.flatMap((row) => {
    const differing = found.get(row)?.differing.map((i) => plan.mappings[i].to.name);
    if (row.problems || differing?.length === 0) return row.problems ?? [];
    const problem = differing
      ? mismatch('differs', `the row differs in ${target}: ${differing.join(', ')}`)
      : mismatch('missing', `the row is missing from ${target}`);
    return [warningAt(plan.from, row.key, undefined, problem)];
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

function findExtra(control: Control, plan: CopyPlan): Promise<LoopResult<VerifyCount>> {
  const { from, to, target } = plan;
  const finder = new ExtraRows(plan, control.settings.batchRows);
  const problem = mismatch(
    'extra',
    `${from.table.name} has no such row${from.filter ? ' that meets the filter' : ''}`,
  );
  return runBatches(control, {
    checkpoints: memoryCheckpoints(target, 'read', [newRange<Span>(0, WHOLE_SPAN)]),
    table: to.table.name,
    async step(batch, range) {
      const { extra, ...page } = await finder.page(batch, range);
      return {
        ...page,
        counts: { extra: extra.length },
        warnings: extra.map((key) => warningAt(plan.to, key, undefined, problem)),
      };
    },
  });
}

/** Without a key, rows can be counted but not named, and one that differs counts as one missing and one extra. */
async function compareWithoutKey(control: Control, plan: CopyPlan): Promise<LoopResult<VerifyCount>> {
  const { source, target, from, to } = plan;
  await waitUntilCalm(source, control);
  const counts = await control.persist(source, async () => {
    const digest = new RowDigest(plan);
    const read = await source.read((session) =>
      scanAll(control, { from: sourceScan(plan, session) }, (page) => {
        const rows = convertRows(plan, page);
        digest.addSourceRows(rows);
        const warnings = rows.flatMap(({ problems }) => problems ?? []);
        return { counts: { checked: rows.length, rejected: rows.length - accepted(rows).length }, warnings };
      }),
    );
    await target.read((session) => digest.subtractTarget(control, session));
    return { ...read, ...digest.differences() };
  });
  if (counts.missing + counts.extra > 0) {
    const message = `${to.table.name} lacks at least ${counts.missing} of its rows, and has at least ${counts.extra} others`;
    control.settings.onWarning?.({ ...mismatch('differs', message), table: from.table.name });
  }
  return { status: 'done', counts, passed: counts.checked ?? 0 };
}

export async function compareTable(control: Control, plan: CopyPlan): Promise<LoopResult<VerifyCount>> {
  if (plan.mode === 'replace') return compareWithoutKey(control, plan);
  const upserter = upserterFor(plan);
  const reader = new Reader(plan.source.dialect, plan.from);
  const comparer = EqualRows.of(plan, 'source');
  const inspect = (rows: Row[], batch: Batch): Promise<Findings<VerifyCount>> =>
    findMissing(plan, upserter, rows, batch);
  const forth = await readAll(control, plan.source, reader, inspect, async (batch, range) => {
    const page = await comparer?.page(batch, range);
    if (!page) return undefined;
    const all: Findings<VerifyCount>[] = [
      { counts: { checked: page.findings.counts.unchanged }, warnings: [] },
    ];
    for await (const rows of reader.byKeys(batch.session, page.others, batch.budget.bytes))
      all.push(await inspect(rows, batch));
    return { ...page.advance, ...allFindings(all) };
  });
  if (forth.status !== 'done') return forth;
  const back = await findExtra(control, plan);
  return { ...back, counts: addCounts(back.counts, forth.counts) };
}
