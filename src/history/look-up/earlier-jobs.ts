/** Picks the jobs whose fingerprints an in-place conversion must consult, so that it converts no cell twice. */
import { sameTable } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { stands, type ColumnJob } from '../../ledger/jobs.js';
import { convertedAgain, hasExactRecords, INEXACT_RECORDS } from '../older-formats/adapter.js';
import { canConsult, namedColumns } from '../rules/comparable.js';
import {
  givesSameResults,
  hasMisleadingRecords,
  isReversed,
  pipelineOf,
  repeats,
} from '../rules/relations.js';
import { showsJobsWork } from '../sampling/pages.js';
import { restoredTable } from '../sampling/job-holds.js';
import { CellHistory, type EarlierJob } from './cell-history.js';
import type { PlannedTable } from './ledgers.js';
import { renamedColumns } from './renamed.js';

/** Newest first. An undone job counts, since a restore can bring its values back. */
async function jobsOnCells(
  control: Control,
  session: Session,
  table: PlannedTable,
  wanted: (job: ColumnJob) => boolean,
): Promise<EarlierJob[]> {
  const { ledger, plan } = table;
  const all = await ledger.jobs.conversions(session);
  const isHere = (job: ColumnJob): boolean => sameTable(job.table, plan.table);
  const standing = all.filter((job) => stands(job) && isHere(job));
  const renamedOf = renamedColumns(session, table);
  const found: EarlierJob[] = [];
  for (const job of all.filter(
    (each) => !each.spec.into && wanted(each) && !hasMisleadingRecords(all, each),
  )) {
    const [{ columns }, pipeline] = [job.spec, pipelineOf(job)];
    const named = (isHere(job) && canConsult(plan, job) ? namedColumns(plan, job) : []).filter(
      // Records that are not exact would go on matching new values, long after the job's own are gone.
      ([, column]) => hasExactRecords(job) || !isReversed(job.id, pipeline, columns[column], standing),
    );
    const renamed = stands(job) && repeats(plan, job) ? await renamedOf(job) : [];
    if (renamed === 'unknown')
      control.warn(
        'HISTORY',
        `Job ${job.id} ${pipeline.verb}d ${job.table.name}.${columns.join(', ')}, which is gone. If these are its values under a new name, they cannot be recognised, and are ${pipeline.verb}d a second time.`,
      );
    const matches = [...named, ...(renamed === 'unknown' ? [] : renamed)];
    if (matches.length > 0)
      found.push({ job, columns: matches, isCurrent: stands(job) && matches.length === named.length });
  }
  return found.slice(0, found.findLastIndex(({ job }) => repeats(plan, job)) + 1);
}

/**
 * The jobs whose cells a run must skip. `own` is the run's job, or for a job that is yet to begin, whether it is to
 * convert again. A job that converts again skips only the cells of later jobs.
 */
export async function jobsToConsult(
  control: Control,
  table: PlannedTable,
  own: ColumnJob | { again: boolean },
): Promise<EarlierJob[]> {
  const { ledger, plan } = table;
  const [ownId, again] = 'id' in own ? [own.id, convertedAgain(own)] : [Infinity, own.again];
  const wanted = ({ id }: ColumnJob): boolean => id > ownId || (id < ownId && !again);
  if (plan.spec.into || !ledger.exists) return [];
  return control.read(plan.db, async (session) => {
    const chosen = [];
    for (const each of await jobsOnCells(control, session, table, wanted)) {
      const { job } = each;
      // Records that are not exact match many values that a restore has put back, which would then be skipped.
      const needsSample = !hasExactRecords(job) && chosen.length === 0 && repeats(plan, job);
      if (!needsSample || (await showsJobsWork(session, { ...table, job }))) chosen.push(each);
      else if (job.state !== 'forgotten') throw restoredTable(plan, job);
    }
    return chosen;
  });
}

/** Undefined if there is no job to consult. `lock` says that the run holds the rows that it asks about. */
export async function openHistory(
  control: Control,
  table: PlannedTable,
  earlier: EarlierJob[],
  lock: boolean,
): Promise<CellHistory | undefined> {
  if (earlier.length === 0) return undefined;
  for (const { job, isCurrent } of earlier) {
    if (!isCurrent || !repeats(table.plan, job)) continue;
    if (!givesSameResults(job, table.plan))
      control.warn(
        'HISTORY',
        `Job ${job.id} had other options. The cells that it converted are skipped, and keep their form.`,
      );
    if (!hasExactRecords(job)) control.warn('HISTORY', INEXACT_RECORDS.whenSkipping(job));
  }
  return control.read(table.ledger.db, (session) => CellHistory.open(session, table, earlier, lock));
}
