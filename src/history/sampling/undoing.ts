/** What an undo must know of the table to tell the job's values from others. */
import type { Session } from '../../db/session.js';
import { allOf } from '../../db/statement-queue.js';
import { jobConflict } from '../../errors.js';
import type { Range, UndoPlace } from '../../ledger/ranges.js';
import { CellHistory } from '../look-up/cell-history.js';
import type { UndoneJob } from '../look-up/originals.js';
import { hasExactRecords, INEXACT_RECORDS } from '../older-formats/adapter.js';
import type { Entry, PageRecord } from '../records/entries.js';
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
import { totalEvidence } from './evidence.js';
import { examinePages } from './examine.js';
import { sampleJob, showsJobsWork } from './pages.js';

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

/** The first and the last page that a range's undo has passed, or as much of it. */
async function passedPages(
  session: Session,
  pages: PageRecords,
  { no, after, undoPage = 0 }: Range<UndoPlace>,
): Promise<PageRecord[]> {
  const all = pagesOf(no);
  const next = all.first + undoPage;
  const whole = { ...all, last: next - 1 };
  const [first, last, begun] = await allOf([
    next > all.first ? pages.edge(session, 'first', whole) : undefined,
    next > all.first ? pages.edge(session, 'last', whole) : undefined,
    after ? pages.edge(session, 'first', { ...all, first: next }) : undefined,
  ]);
  const part = begun && { ...begun.record, rows: undefined, span: { ...begun.record.span, upto: after } };
  return [first?.record, last?.position === first?.position ? undefined : last?.record, part].filter(
    (record) => record !== undefined,
  );
}

/** Whether the job's values are back in rows that the undo under way has passed, as after a restore. */
export async function hasLostProgress(session: Session, undo: UndoneJob): Promise<boolean> {
  const { ledger, job } = undo;
  if (!hasExactRecords(job)) return false;
  // A later job's values may be the same as this one's.
  const later = laterJobs(await ledger.jobs.onTable(session, job.table), job);
  if (later.some(({ spec }) => !spec.follows?.includes(job.id))) return false;
  const pages = new PageRecords(ledger, job);
  const ranges = (await ledger.ranges.list(session, job.id)).filter(
    ({ phase, counts }) => phase === 'undo' && !counts.refused,
  );
  const staying: Entry[] = job.spec.into ? ['found', 'written', 'same'] : ['found'];
  const records = (await allOf(ranges.map((range) => passedPages(session, pages, range))))
    .flat()
    .map((record) => {
      const entryOf: PageRecord['entryOf'] = (...cell) =>
        staying.includes(record.entryOf(...cell)) ? 'passed' : record.entryOf(...cell);
      return { ...record, entryOf };
    });
  const sampled = { ...undo, later: await laterHistory(session, undo, false) };
  return totalEvidence(await examinePages(session, sampled, records)).written > 0;
}

async function laterHistory(
  session: Session,
  undo: UndoneJob,
  lock: boolean,
): Promise<CellHistory | undefined> {
  const { ledger, plan, job } = undo;
  const later = laterJobs(await ledger.jobs.onTable(session, job.table), job)
    .filter((other) => !job.spec.into && canConsult(plan, other) && !mayHaveOverwritten(other, job))
    .map((other) => ({ job: other, columns: namedColumns(plan, other), isCurrent: false }));
  return CellHistory.open(session, undo, later, lock);
}

/** Adds what the later jobs, and a sample of the table, say of which values are this job's. */
export async function withOtherWriters(session: Session, undo: UndoneJob): Promise<UndoneJob> {
  if (undo.job.spec.into) return undo;
  const evidence = await sampleJob(session, undo);
  return {
    ...undo,
    later: await laterHistory(session, undo, true),
    unrecognised:
      evidence.some(({ other }) => other > 0) &&
      evidence.every(({ written, reverted }) => written + reverted === 0),
  };
}
