/** What an undo must know of the table to tell the job's values from others. */
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import { jobCommand } from '../../history/commands.js';
import { History } from '../../history/look-up/cell-history.js';
import { canConsult, hasSameKey, keepsBytes, namedColumns } from '../../history/rules/comparable.js';
import { canCover } from '../../history/rules/requests.js';
import { examine, looksAsLeft, survey } from '../../history/sampling/in-place.js';
import type { PageRecord } from '../../ledger/page-record.js';
import { pagesOf } from '../../ledger/pages.js';
import { checkKeyUnchanged } from '../../plan/checks/key.js';
import { laterJobs } from './begin.js';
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
  const forget = jobCommand('forget', job, {
    force: true,
    purge: true,
  });
  refuse(
    `${plan.table.name} no longer holds what job ${id} wrote: it may have been restored. The job is of ledger format 1, so undo could not tell which values are its own. ` +
      `To drop its records and any originals in them, which leaves the table as it is: ${forget}`,
  );
}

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
