/** The checks before an undo, and the start of one of its rounds. */
import { History } from '../../cells/history.js';
import { examine, looksAsLeft, survey } from '../../cells/sample.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import { columnJobs, hasEnded, type ColumnJob, type Job } from '../../ledger/jobs.js';
import { jobCommand } from '../../ledger/next-command.js';
import type { PageRecord } from '../../ledger/page-record.js';
import { pagesOf } from '../../ledger/pages.js';
import {
  canCover,
  overlap,
  same,
  standingOn,
  touchedBy,
  unfinishedConflict,
  writtenBy,
} from '../../plan/checks/history.js';
import { checkKeyUnchanged } from '../../plan/checks/key.js';
import { canConsult, hasSameKey, isObsolete, keepsBytes, namedColumns } from '../../plan/earlier-jobs.js';
import type { Undo } from './restore.js';

/** Refuses a table in which the job's values could not be recognised. */
export async function checkUndoable(session: Session, { plan, ledger, job }: Undo): Promise<void> {
  const { spec, id } = job;
  const refuse = (message: string): never => {
    throw new ColcodecError('JOB_CONFLICT', message);
  };
  checkKeyUnchanged(plan.source, job);
  if (!hasSameKey(plan, job))
    refuse(
      `The type of ${plan.table.name}'s key has changed since job ${id} began, so its rows cannot be found. Change it back.`,
    );
  for (const [pair, column] of namedColumns(plan, job)) {
    const { source } = plan.pairs[pair];
    const before = spec.spelling?.charsets[column];
    if (!keepsBytes(before, source))
      refuse(
        `${plan.table.name}.${source.name} was ${before ?? 'binary'} when job ${id} wrote it, and is ${source.charset ?? 'binary'} now. Change it back.`,
      );
  }
  if (
    spec.spelling ||
    spec.into ||
    job.state === 'undoing' ||
    (await looksAsLeft(session, { ledger, plan, job }))
  )
    return;
  const forget = jobCommand('forget', job, plan.db.dialect.server.currentSchema, {
    force: true,
    purge: true,
  });
  refuse(
    `${plan.table.name} no longer holds what job ${id} wrote: it may have been restored. The job is of ledger format 1, so undo could not tell which values are its own. ` +
      `To drop its records and any originals in them, which leaves the table as it is: ${forget}`,
  );
}

/** Newest first. */
const laterJobs = (jobs: Job[], job: Undo['job']): ColumnJob[] =>
  standingOn(jobs, job.spec.columns).filter(({ id }) => id > job.id);

/** Whether the job's values are back behind a checkpoint of the round under way, as after a restore. */
export async function isSetBack(session: Session, undo: Undo): Promise<boolean> {
  const { ledger, job } = undo;
  if (job.spec.into || !job.spec.spelling) return false;
  // A later job's values may be the same as this one's.
  if (
    laterJobs(await ledger.jobs.onTable(session, job.table), job).some(
      ({ spec }) => !spec.follows?.includes(job.id),
    )
  )
    return false;
  for (const { no, phase, after, counts } of await ledger.ranges.list(session, job.id)) {
    if (phase !== 'undo' || counts.refused) continue;
    const all = pagesOf(no);
    const next = all.first + (counts.undoPage ?? 0);
    const page = await (after
      ? ledger.pages.edge(session, job, { ...all, first: next }, 'first')
      : next > all.first && ledger.pages.edge(session, job, { ...all, last: next - 1 }, 'last'));
    if (!page) continue;
    const { record } = page;
    const passed = after ? { ...record, rows: undefined, span: { ...record.span, upto: after } } : record;
    const entryOf: PageRecord['entryOf'] = (...cell) =>
      record.entryOf(...cell) === 'found' ? 'passed' : record.entryOf(...cell);
    if ((await examine(session, undo, { ...passed, entryOf })).left > 0) return true;
  }
  return false;
}

/** Whether another round over an undone job could only find values of its own. */
export function canRepeat(jobs: Job[], job: Undo['job']): boolean {
  if (job.spec.into) return true;
  const isCovered = laterJobs(jobs, job).some(
    (other) => canCover(other, job) || !same(other.spec.key, job.spec.key),
  );
  return job.spec.spelling !== undefined && !isCovered && !isObsolete(jobs, job);
}

function checkNoneInTheWay(jobs: Job[], { plan, job }: Undo): void {
  const { currentSchema } = plan.db.dialect.server;
  const columns = writtenBy(job.spec);
  const unfinished = columnJobs(jobs).find(
    (other) => other.id !== job.id && !hasEnded(other) && overlap(touchedBy(other.spec), columns),
  );
  if (unfinished) throw unfinishedConflict(unfinished, currentSchema);
  // A forgotten job cannot be undone, and what it covered no longer matches. Nor does what a later `into` replaced.
  const later = standingOn(jobs, columns).find(
    (other) =>
      other.id > job.id &&
      other.state !== 'forgotten' &&
      !(job.spec.into && other.spec.into) &&
      canCover(other, job),
  );
  if (later) {
    throw new ColcodecError(
      'JOB_CONFLICT',
      `Job ${later.id} came later on the same columns, and may have written over this one's values. Undo or forget that one first.`,
    );
  }
}

/** Turns the job's ranges round, unless a round is under way. Each waits for any batch in flight, and no later batch goes forward. */
export async function beginRound(
  session: Session,
  undo: Undo,
  { afresh }: { afresh: boolean },
): Promise<void> {
  const { ledger, job } = undo;
  const jobs = await ledger.jobs.onTable(session, job.table);
  const state = jobs.find(({ id }) => id === job.id)?.state;
  const ranges = await ledger.ranges.list(session, job.id);
  if (!state || (state === 'undoing' && !afresh && ranges.some(({ done }) => !done))) return;
  if (state === 'undone' && !canRepeat(jobs, job)) return;
  checkNoneInTheWay(jobs, undo);
  for (const { no, phase } of ranges) {
    const range = await ledger.ranges.lock(session, job.id, no, phase);
    const zero = {
      left: 0,
      refused: 0,
      original: 0,
      undoRows: 0,
      undoPage: 0,
      undoRepeats: Number(phase === 'undo'),
    };
    await ledger.ranges.save(session, job.id, {
      ...range,
      phase: 'undo',
      after: null,
      done: false,
      counts: { ...range.counts, ...zero },
    });
  }
  await ledger.rejects.drop(session, job.id);
  // A run that has just finished may be moving the state too.
  for (const from of ['running', 'done', 'undone'] as const)
    await ledger.jobs.move(session, job.id, from, 'undoing');
}

/** What the table and the other jobs say of which values are this one's. */
export async function lookAround(
  session: Session,
  undo: Undo,
): Promise<Pick<Undo, 'later' | 'unrecognised'>> {
  const { ledger, plan, job } = undo;
  if (job.spec.into) return {};
  const later = laterJobs(await ledger.jobs.onTable(session, job.table), job)
    .filter((other) => canConsult(plan, other) && !canCover(other, job))
    .map((other) => ({ job: other, columns: namedColumns(plan, other), current: false }));
  const evidence = await survey(session, undo);
  return {
    later: later.length > 0 ? await History.open(session, ledger, plan, later, true) : undefined,
    unrecognised:
      evidence.some(({ other }) => other > 0) &&
      evidence.every(({ left, reverted }) => left + reverted === 0),
  };
}
