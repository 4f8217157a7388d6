/** Picks the jobs that a conversion must consult so that it converts no cell twice, whatever kind of job it is. */
import type { Row } from '../../db/cells.js';
import { sameTable, type Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { type ColumnJob, isInPlace, stands } from '../../ledger/jobs.js';
import { isUnreadable } from '../../ledger/ledger.js';
import { wholeSpans } from '../../ledger/ranges.js';
import { convertedAgain, hasExactRecords, hasMarks, INEXACT_RECORDS } from '../older-formats/adapter.js';
import { canConsult, namedColumns } from '../rules/comparable.js';
import {
  conversionOf,
  givesSameResults,
  hasMisleadingRecords,
  isReversed,
  pipelineOf,
  repeats,
  writtenBy,
} from '../rules/relations.js';
import { repeatRefusal } from '../rules/requests.js';
import { showsJobsWork } from '../sampling/pages.js';
import { restoredTable } from '../sampling/restored.js';
import { looksLikeResults, SAMPLED_ROWS, sampleValues } from '../sampling/values.js';
import { CellHistory, type EarlierJob, type Vigilance } from './cell-history.js';
import type { PlannedTable } from './ledgers.js';
import { renamedColumns } from './renamed.js';
import {
  CANNOT_SKIP,
  mayBeRepeated,
  resultsRefusal,
  searchesOfOtherLedgers,
  toConsult,
} from './sightings.js';
import { hasWritten } from './source-changes.js';
import { ValueSearch } from './value-search.js';

/** What a run must know of earlier jobs. */
export interface Past {
  /** Those whose cells it consults, newest first. */
  earlier: EarlierJob[];
  /** Those whose results it would convert a second time, wherever they turn up. */
  repeated: ColumnJob[];
}

export const NO_PAST: Past = { earlier: [], repeated: [] };

/** The jobs that have the plan's names, and those without marks that may have had others. An undone job counts, since a restore can bring its values back. */
async function jobsOnCells(
  control: Control,
  session: Session,
  table: PlannedTable,
  all: ColumnJob[],
  wanted: (job: ColumnJob) => boolean,
): Promise<EarlierJob[]> {
  const { plan } = table;
  const isHere = (job: ColumnJob): boolean => sameTable(job.table, plan.table);
  const standing = all.filter((job) => stands(job) && isHere(job));
  const renamedOf = renamedColumns(session, table);
  const found: EarlierJob[] = [];
  for (const job of all.filter(
    (each) => hasWritten(each) && wanted(each) && !hasMisleadingRecords(all, each),
  )) {
    const [columns, done] = [writtenBy(job), conversionOf(job)];
    // Records that are not exact would go on matching new values, long after the job's own are gone.
    const named = (isHere(job) && canConsult(plan, job) ? namedColumns(plan, job) : []).filter(
      ([, column]) =>
        hasExactRecords(job) || !(plan.spec.into || isReversed(done, done.layers, columns[column], standing)),
    );
    const renamed = !hasMarks(job) && stands(job) && repeats(plan, job) ? await renamedOf(job) : [];
    if (renamed === 'unknown') await checkNotItsResults(control, session, table, job);
    const matches = [...named, ...(renamed === 'unknown' ? [] : renamed)];
    const isCurrent = stands(job) && matches.length === named.length && !plan.spec.into;
    if (matches.length > 0) found.push({ job, columns: matches, isCurrent });
  }
  return found.slice(0, found.findLastIndex(({ job }) => repeats(plan, job)) + 1);
}

/** For a job whose column is gone, and whose records cannot tell its values. */
async function checkNotItsResults(
  control: Control,
  session: Session,
  table: PlannedTable,
  job: ColumnJob,
): Promise<void> {
  const gone = `${job.table.name}.${writtenBy(job).join(', ')}, which is gone`;
  const { verb } = pipelineOf(job);
  if (await looksLikeResults(session, table.plan, job))
    throw repeatRefusal(
      job.id,
      pipelineOf(job),
      `${gone}, and these values have the form of its results. It is of an older ledger format, so they cannot be told from others`,
    );
  control.warn(
    'HISTORY',
    `Job ${job.id} ${verb}d ${gone}. If these are its values under a new name, they cannot be recognised, and are ${verb}d a second time.`,
  );
}

/** Samples the plan's columns for the results of jobs that `earlier` does not account for. */
async function sightedJobs(
  control: Control,
  table: PlannedTable,
  { earlier, repeated }: Past,
  spans: Span[],
): Promise<EarlierJob[]> {
  const { ledger, plan } = table;
  const own = repeated.length > 0 ? [new ValueSearch(table, ledger, repeated, false)] : [];
  const searches = [...own, ...(await searchesOfOtherLedgers(control, table))];
  if (searches.length === 0) return [];
  const { rows, isOpen } = await control.read(plan.db, async (session) => {
    const sample = await sampleValues(session, plan, SAMPLED_ROWS, spans);
    const history = await CellHistory.open(session, table, earlier, false, { refusal: refusalOf(table) });
    const known = await history?.repeatsAmong(session, sample);
    return { rows: sample, isOpen: (row: Row, pair: number) => !known?.isExplained(row, pair) };
  });
  const found: EarlierJob[] = [];
  for (const search of searches) {
    const sightings = await control
      .read(plan.db, async (session) => [
        ...(await search.byMarks(session, rows, isOpen)),
        ...(await search.byKeys(session, rows, isOpen)),
      ])
      // Another ledger may be dropped meanwhile, or be readable only in part.
      .catch((error: unknown) => (!own.includes(search) && isUnreadable(error) ? [] : Promise.reject(error)));
    found.push(...sightings.map((sighting) => toConsult(control, table, sighting)));
  }
  return found;
}

const refusalOf = (table: PlannedTable): Vigilance['refusal'] =>
  table.plan.spec.into && ((job) => resultsRefusal(table, { job }, CANNOT_SKIP));

/**
 * Refuses a run that would convert a value a second time, unless it can skip that cell. `own` is the run's job, or for a
 * job that is yet to begin, whether it is to convert again. A job that converts again heeds only later jobs. `ranges` are
 * where to sample.
 */
export async function pastOf(
  control: Control,
  table: PlannedTable,
  own: ColumnJob | { again: boolean },
  ranges?: Span[],
): Promise<Past> {
  const { ledger, plan } = table;
  const [ownId, again] = 'id' in own ? [own.id, convertedAgain(own)] : [Infinity, own.again];
  const wanted = ({ id }: ColumnJob): boolean => id > ownId || (id < ownId && !again);
  const past = !ledger.exists
    ? NO_PAST
    : await control.read(plan.db, async (session) => {
        const all = await ledger.jobs.conversions(session);
        const earlier = [];
        for (const each of await jobsOnCells(control, session, table, all, wanted)) {
          const { job } = each;
          // Records that are not exact match many values that a restore has put back, which would then be skipped.
          const needsSample = !hasExactRecords(job) && earlier.length === 0 && repeats(plan, job);
          if (!needsSample || (await showsJobsWork(session, { ...table, job }))) earlier.push(each);
          else if (job.state !== 'forgotten') throw await restoredTable(session, table, job);
        }
        return { earlier, repeated: all.filter((job) => wanted(job) && mayBeRepeated(all, plan, job)) };
      });
  if (again) return past;
  const spans = wholeSpans(ranges ?? []);
  // What the run's own job has written may be the same as another's results, as in two columns with the same values.
  const ownCells =
    'id' in own && isInPlace(own) && canConsult(plan, own)
      ? [{ job: own, columns: namedColumns(plan, own), isCurrent: true }]
      : [];
  const sighted = await sightedJobs(
    control,
    table,
    { ...past, earlier: [...ownCells, ...past.earlier] },
    spans,
  );
  return { ...past, earlier: [...past.earlier, ...sighted] };
}

/** Undefined if there is no job to look out for. `lock` says that the run holds the rows that it asks about. */
export async function openHistory(
  control: Control,
  table: PlannedTable,
  { earlier, repeated }: Past,
  lock: boolean,
): Promise<CellHistory | undefined> {
  if (earlier.length + repeated.length === 0) return undefined;
  const warn = (message: string): void => control.noticeOnce({ level: 'warn', code: 'HISTORY', message });
  for (const { job, isCurrent } of earlier) {
    if (!isCurrent || !repeats(table.plan, job)) continue;
    if (!givesSameResults(job, table.plan))
      warn(`Job ${job.id} had other options. The cells that it converted are skipped, and keep their form.`);
    if (!hasExactRecords(job)) warn(INEXACT_RECORDS.whenSkipping(job));
  }
  const values = new ValueSearch(table, table.ledger, repeated, lock);
  const search: Vigilance['search'] = async (...asked) =>
    (await values.byMarks(...asked)).map((sighting) => toConsult(control, table, sighting));
  return control.read(table.ledger.db, (session) =>
    CellHistory.open(session, table, earlier, lock, { search, refusal: refusalOf(table) }),
  );
}
