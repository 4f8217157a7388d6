/** What an undo must know of the table to tell the job's values from others. */
import type { Session } from '../../db/session.js';
import { jobConflict } from '../../errors.js';
import { CellHistory } from '../look-up/cell-history.js';
import type { UndoneJob } from '../look-up/originals.js';
import { hasExactRecords, INEXACT_RECORDS } from '../older-formats/adapter.js';
import type { PageRecord } from '../records/entries.js';
import { PageRecords, pagesOf } from '../records/pages.js';
import {
  canConsult,
  checkKeyUnchanged,
  hasSameKey,
  namedColumns,
  recodedColumn,
} from '../rules/comparable.js';
import { mayHaveOverwritten } from '../rules/relations.js';
import { laterJobs } from '../rules/undoing.js';
import { examinePage, sampleJob, showsJobsWork } from './pages.js';

/** Refuses a table in which the job's values could not be recognised. */
export async function checkUndoable(session: Session, undo: UndoneJob): Promise<void> {
  const { plan, job } = undo;
  const [table, recoded] = [plan.table.name, recodedColumn(plan, job)];

  checkKeyUnchanged(plan.source, job);
  if (!hasSameKey(plan, job))
    throw jobConflict(
      `The type of ${table}'s key has changed since job ${job.id} began, so its rows cannot be found. Change it back.`,
    );
  if (recoded)
    throw jobConflict(
      `${table}.${recoded.column.name} was ${recoded.before ?? 'binary'} when job ${job.id} wrote it, and is ${recoded.column.charset ?? 'binary'} now. Change it back.`,
    );
  if (
    hasExactRecords(job) ||
    job.spec.into ||
    job.state === 'undoing' ||
    (await showsJobsWork(session, undo))
  )
    return;
  throw jobConflict(
    `${table} no longer holds what job ${job.id} wrote: it may have been restored. ${INEXACT_RECORDS.cannotUndoRestored(job)}`,
  );
}

/** Whether the job's values are back in rows that the undo under way has passed, as after a restore. */
export async function hasLostProgress(session: Session, undo: UndoneJob): Promise<boolean> {
  const { ledger, job } = undo;
  if (job.spec.into || !hasExactRecords(job)) return false;
  // A later job's values may be the same as this one's.
  const later = laterJobs(await ledger.jobs.onTable(session, job.table), job);
  if (later.some(({ spec }) => !spec.follows?.includes(job.id))) return false;
  const pages = new PageRecords(ledger, job);
  for (const { no, phase, after, counts, undoPage = 0 } of await ledger.ranges.list(session, job.id)) {
    if (phase !== 'undo' || counts.refused) continue;
    const all = pagesOf(no);
    const next = all.first + undoPage;
    const page = await (after
      ? pages.edge(session, 'first', { ...all, first: next })
      : next > all.first && pages.edge(session, 'last', { ...all, last: next - 1 }));
    if (!page) continue;
    const { record } = page;
    const passed = after ? { ...record, rows: undefined, span: { ...record.span, upto: after } } : record;
    const entryOf: PageRecord['entryOf'] = (...cell) =>
      record.entryOf(...cell) === 'found' ? 'passed' : record.entryOf(...cell);
    if ((await examinePage(session, undo, { ...passed, entryOf })).written > 0) return true;
  }
  return false;
}

/** Adds what the later jobs, and a sample of the table, say of which values are this job's. */
export async function withOtherWriters(session: Session, undo: UndoneJob): Promise<UndoneJob> {
  const { ledger, plan, job } = undo;
  if (job.spec.into) return undo;
  const later = laterJobs(await ledger.jobs.onTable(session, job.table), job)
    .filter((other) => canConsult(plan, other) && !mayHaveOverwritten(other, job))
    .map((other) => ({ job: other, columns: namedColumns(plan, other), isCurrent: false }));
  const evidence = await sampleJob(session, undo);
  return {
    ...undo,
    later: await CellHistory.open(session, undo, later, true),
    unrecognised:
      evidence.some(({ other }) => other > 0) &&
      evidence.every(({ written, reverted }) => written + reverted === 0),
  };
}
