import type { Row } from '../../../db/cells.js';
import { Reader } from '../../../db/reading/reader.js';
import { outcomeOf, type Batch, type Findings, type Outcome, type Step } from '../../../engine/step.js';
import { addCounts } from '../../../ledger/ranges.js';
import { cellId } from '../../../ledger/rejects.js';
import type { CopySpec } from '../../../ledger/specs.js';
import { defersRejects, isDeferred, isExtra } from '../deferred/rows.js';
import { addedColumns } from '../plan/schema-changes.js';
import { accepted, convertRows, countConverted, readAcross } from '../rows.js';
import { noteUntyped, type TableRun } from '../table-run.js';
import { REJECTS_RANGE, sourceFor } from './cursor-ranges.js';
import { rejectOrphans } from './missing-parents.js';
import { upserterFor, writeRows } from './write-rows.js';

/**
 * A batch is a transaction on the target, so its rows, its rejects and its checkpoint commit together. `job` holds
 * the open rejects, if there are any.
 */
export function upsertStep(run: TableRun, spec: CopySpec, job: number | undefined): Step {
  const { plan, ledger, dryRun } = run;
  const { source, from } = plan;
  const upserter = upserterFor(plan);
  const readers = new Map<number, Reader>();
  // In a dry run, the table or a column of it may be yet to come.
  const comparable = plan.exists && !(dryRun && addedColumns(plan.changes).length > 0);
  // Where a failed batch is not rolled back, its rows are there for the next attempt.
  const fresh = spec.fresh === true && !plan.to.table.nonTransactional;

  async function copyRows(batch: Batch, rows: Row[], mayBeRecorded: boolean): Promise<Findings> {
    const converted = convertRows(plan, rows);
    noteUntyped(run, converted);
    if (batch.careful && !dryRun && defersRejects(plan))
      await rejectOrphans(batch.session, plan, plan.references, converted);
    const { copied, altered } = comparable
      ? await writeRows(run, upserter, batch, converted, fresh)
      : { copied: accepted(converted).length, altered: 0 };
    const bad = converted.flatMap(({ key, problems }) =>
      problems ? [{ cell: cellId(key, ''), key, warning: problems[0], problems }] : [],
    );
    // Any reject that is recorded by now was reported earlier in this run.
    const cells = job !== undefined && mayBeRecorded ? rows.map(({ key }) => cellId(key, '')) : [];
    const recorded = job === undefined ? [] : await ledger.rejects.find(batch.session, job, cells);
    if (job !== undefined && !dryRun) {
      await ledger.rejects.remove(batch.session, recorded);
      await ledger.rejects.add(batch.session, job, bad);
    }
    const reported = new Set(recorded.map(({ cell }) => cell));
    const unreported = bad.filter(({ cell }) => !reported.has(cell));
    const unchanged = rows.length - bad.length - copied;
    return {
      counts: {
        copied,
        unchanged,
        altered,
        converted: countConverted(plan, converted),
        rejected: unreported.length,
      },
      warnings: [
        ...unreported.flatMap(({ warning, problems }) =>
          defersRejects(plan) && isDeferred(warning) ? [] : problems,
        ),
        ...converted.flatMap(({ problems, suspects }) => (problems ? [] : (suspects ?? []))),
      ],
    };
  }

  async function retryRejects(batch: Batch, holder: number): Promise<Outcome> {
    const { session, range, budget } = batch;
    const ids = { after: Number(range.after?.[0]), upto: Number(range.upto?.[0]) };
    const { rejects, after } = await ledger.rejects.page(session, holder, ids, budget.rows);
    if (!dryRun) await ledger.rejects.remove(session, rejects);
    // Each run finds the rows to delete anew.
    const keys = rejects.filter(({ warning }) => !isExtra(warning)).map(({ key }) => key);
    const all: Findings[] = [];
    await readAcross(plan, 'source', session, async (own) => {
      for await (const rows of new Reader(source.dialect, from).byKeys(own, keys, budget.bytes))
        all.push(await copyRows(batch, rows, false));
    });
    return {
      counts: addCounts(...all.map(({ counts }) => counts)),
      warnings: all.flatMap(({ warnings }) => warnings),
      after: [String(after)],
      done: after === ids.upto,
      passed: rejects.length,
      bytes: 0,
    };
  }

  return async (batch) => {
    const { session, range, budget } = batch;
    if (spec.since !== undefined && range.no === REJECTS_RANGE) return retryRejects(batch, job as number);
    const slot = spec.byCursor ? range.no : -1;
    const reader = readers.get(slot) ?? new Reader(source.dialect, sourceFor(plan, spec, range.no));
    readers.set(slot, reader);
    const page = await readAcross(plan, 'source', session, (own) => reader.page(own, range, budget));
    const places = from.key.map((column) => reader.source.key.indexOf(column));
    const rows =
      reader.source.key === from.key
        ? page.rows
        : page.rows.map(({ key, cells }) => ({ key: places.map((i) => key[i]), cells }));
    const mayBeRecorded =
      spec.since !== undefined && job !== undefined && (await ledger.rejects.lastId(session, job)) > 0;
    return outcomeOf(page, await copyRows(batch, rows, mayBeRecorded));
  };
}
