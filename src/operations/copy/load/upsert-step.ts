import type { Row } from '../../../db/cells.js';
import { Reader } from '../../../db/reading/reader.js';
import type { Key, Span } from '../../../db/schema.js';
import {
  allFindings,
  pastPage,
  type Batch,
  type Findings,
  type Outcome,
  type Step,
} from '../../../engine/step.js';
import type { JobRecord } from '../../../jobs/record.js';
import type { RejectIds } from '../../../jobs/reject-log.js';
import type { RowCount } from '../../../ledger/counts.js';
import { cellId } from '../../../ledger/rejects.js';
import { defersRejects, isDeferred, isExtra } from '../deferred/rows.js';
import { addedColumns } from '../plan/schema-changes.js';
import { accepted, convertRows, countConverted, readAcross, rejectsAmong } from '../rows.js';
import { BulkLoader } from '../shortcuts/bulk-load.js';
import { EqualRows } from '../shortcuts/equal-rows.js';
import { noteLostMediaTypes, type TableRun } from '../table-run.js';
import { CascadedRows } from './cascades.js';
import { sourceFor } from './cursor-ranges.js';
import { rejectOrphans } from './missing-parents.js';
import type { Pass } from './next-pass.js';
import { upserterFor, writeRows } from './write-rows.js';

/**
 * A batch is a transaction on the target, so its rows, its rejects and its checkpoint commit together. `record` has
 * the open rejects, if there are any. One step takes those again, one the source's next rows, and one the rows that a
 * foreign key has changed.
 */
export function upsertSteps(
  run: TableRun,
  { spec, ranges }: Pass,
  record: JobRecord | undefined,
): { rejects: Step<RowCount, RejectIds>; rows: Step<RowCount>; cascades: Step<RowCount> } {
  const { plan, dryRun } = run;
  const { source, from } = plan;
  const upserter = upserterFor(plan);
  const readers = new Map<number, Reader>();
  // In a dry run, the table or a column of it may be yet to come.
  const comparable = plan.exists && !(dryRun && addedColumns(plan.changes).length > 0);
  // Where a failed batch is not rolled back, its rows are there for the next attempt.
  const fresh = spec.fresh === true && !plan.to.table.nonTransactional;

  async function copyRows(batch: Batch, rows: Row[], mayBeRecorded: boolean): Promise<Findings<RowCount>> {
    const converted = convertRows(plan, rows);
    noteLostMediaTypes(run, converted);
    if (batch.careful && !dryRun && defersRejects(plan))
      await rejectOrphans(batch.session, plan, plan.references, converted);
    const { copied, altered } = comparable
      ? await writeRows(run, upserter, batch, converted, fresh)
      : { copied: accepted(converted).length, altered: 0 };
    const bad = rejectsAmong(converted);
    // Any reject that is recorded by now was reported earlier in this run.
    const cells = mayBeRecorded ? rows.map(({ key }) => cellId(key, '')) : [];
    const unreported = (await record?.rejects.replace(batch.session, cells, bad)) ?? bad;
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

  async function copyByKeys(batch: Batch, keys: Key[], mayBeRecorded: boolean): Promise<Findings<RowCount>> {
    const all: Findings<RowCount>[] = [];
    if (keys.length > 0)
      await readAcross(plan, 'source', batch.session, async (own) => {
        for await (const rows of new Reader(source.dialect, from).byKeys(own, keys, batch.budget.bytes))
          all.push(await copyRows(batch, rows, mayBeRecorded));
      });
    return allFindings(all);
  }

  const retryRejects: Step<RowCount, RejectIds> = async (batch, range) => {
    const { session, budget } = batch;
    const log = (record as JobRecord).rejects;
    const [rejects, advance] = await log.page(session, range, budget.rows);
    await log.remove(session, rejects);
    // Each run finds the rows to delete anew.
    const keys = rejects.filter(({ warning }) => !isExtra(warning)).map(({ key }) => key);
    return { ...advance, ...(await copyByKeys(batch, keys, false)) };
  };

  /** Only a pass over all rows has one. */
  function chooseShortcut(): BulkLoader | EqualRows | undefined {
    if (spec.since !== undefined) return undefined;
    if (fresh) return BulkLoader.of(run, upserter);
    return comparable ? EqualRows.of(plan, 'target') : undefined;
  }
  const shortcut = chooseShortcut();

  /** The rows that a shortcut leaves over go the plain way, by their keys. */
  async function takeShortcut(batch: Batch, range: Span): Promise<Outcome<RowCount> | undefined> {
    const page = await shortcut?.page(batch, range);
    if (!page) return undefined;
    if (page.others.length > 0) await batch.session.settle();
    return { ...page.advance, ...allFindings([page.findings, await copyByKeys(batch, page.others, false)]) };
  }

  const copyPage: Step<RowCount> = async (batch, range) => {
    const outcome = await takeShortcut(batch, range);
    if (outcome) return outcome;
    const { session, budget } = batch;
    const slot = spec.byCursor ? range.no : -1;
    const reader = readers.get(slot) ?? new Reader(source.dialect, sourceFor(plan, spec, range.no, ranges));
    readers.set(slot, reader);
    const page = await readAcross(plan, 'source', session, (own) => reader.page(own, range, budget));
    const places = from.key.map((column) => reader.source.key.indexOf(column));
    const rows =
      reader.source.key === from.key
        ? page.rows
        : page.rows.map(({ key, cells }) => ({ key: places.map((i) => key[i]), cells }));
    const mayBeRecorded =
      spec.since !== undefined && record !== undefined && (await record.rejects.ids(session)).lastId > 0;
    return { ...pastPage(page), ...(await copyRows(batch, rows, mayBeRecorded)) };
  };

  let cascaded: CascadedRows | undefined;
  const copyCascaded: Step<RowCount> = async (batch, range) => {
    const { keys, ...advance } = await (cascaded ??= new CascadedRows(plan, spec.since as string)).page(
      batch,
      range,
    );
    return { ...advance, ...(await copyByKeys(batch, keys, true)) };
  };

  return { rejects: retryRejects, rows: copyPage, cascades: copyCascaded };
}
