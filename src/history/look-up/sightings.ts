/** What a run does about a job whose results are found in its columns: skips those cells, or refuses. */
import type { Control } from '../../engine/control.js';
import type { ColcodecError } from '../../errors.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import { Ledger } from '../../ledger/ledger.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import type { Plan } from '../../plan/conversion.js';
import { hasMarks } from '../older-formats/adapter.js';
import { hasMisleadingRecords, isInForce, pipelineOf, repeats, writtenBy } from '../rules/relations.js';
import { repeatRefusal } from '../rules/requests.js';
import type { EarlierJob } from './cell-history.js';
import { type PlannedTable, readLedger } from './ledgers.js';
import { hasWritten } from './source-changes.js';
import { type Sighting, ValueSearch } from './value-search.js';

/** Such a plan leaves its own results as they are. A value that was always UTF-8 can equal one that an undone job once wrote. */
function keepsUtf8({ pipeline: { first, steps } }: Plan): boolean {
  const { codec, charset } = steps[steps.length - 1];
  return first.onUtf8 === 'keep' && codec === 'charset' && Boolean(charset?.startsWith('utf8'));
}

/** Whether the job may have left results that the plan would convert a second time. A swap's shadow can be renamed by hand. */
export const mayBeRepeated = (all: ColumnJob[], plan: Plan, job: ColumnJob): boolean =>
  repeats(plan, job) &&
  (hasWritten(job) || hasMarks(job)) &&
  !hasMisleadingRecords(all, job) &&
  (isInForce(job, all) || !keepsUtf8(plan));

const nameOf = (
  { ledger }: PlannedTable,
  { job, ledger: own = ledger }: { job: ColumnJob; ledger?: Ledger },
): string => (own === ledger ? String(job.id) : `${job.id} of ${own.schema}`);

/** `more` is a sentence. */
export function resultsRefusal(
  table: PlannedTable,
  found: { job: ColumnJob; ledger?: Ledger },
  more: string,
): ColcodecError {
  const { plan } = table;
  const { job } = found;
  const [here, there] = [
    `${plan.table.name}.${plan.spec.columns.join(', ')}`,
    `${job.table.name}.${hasWritten(job) ? writtenBy(job).join(', ') : namesOfSwap(job as SwapJob).shadow}`,
  ];
  return repeatRefusal(
    nameOf(table, found),
    pipelineOf(job),
    `values that are in ${here}${here === there ? '' : `, which it wrote to ${there}`}. ${more}`,
  );
}

export const CANNOT_SKIP = 'Only a run in place can skip them';

/** The job as one to consult. Throws if its cells cannot be skipped. */
export function toConsult(control: Control, table: PlannedTable, sighting: Sighting): EarlierJob {
  const { ledger, job, match, isAtItsKeys } = sighting;
  const { plan } = table;
  // After these, the application writes the new form itself, and no record has those values.
  if (!isInPlace(job)) throw resultsRefusal(table, sighting, 'That column needs no conversion');
  if (!isAtItsKeys)
    throw resultsRefusal(
      table,
      sighting,
      'They are under other keys than it gave them, so they cannot be skipped. If the keys were changed, change them back',
    );
  if (plan.spec.into) throw resultsRefusal(table, sighting, CANNOT_SKIP);
  control.noticeOnce({
    code: 'HISTORY',
    message: `${plan.table.name}.${plan.spec.columns[match[0]]} has values that job ${nameOf(table, sighting)} ${pipelineOf(job).verb}d in ${job.table.name}.${job.spec.columns[match[1]]}. Those cells are skipped.`,
  });
  return { ledger, job, columns: [match], isCurrent: false };
}

/** A table can be moved here from a schema that another ledger serves. An account sees only the ledgers that it may read. */
export async function searchesOfOtherLedgers(control: Control, table: PlannedTable): Promise<ValueSearch[]> {
  const { ledger: own, plan } = table;
  const { db } = own;
  const searches: ValueSearch[] = [];
  for (const schema of await control.read(db, (session) => db.dialect.catalog.ledgerSchemas(session))) {
    if (schema === own.schema) continue;
    const { ledger, jobs: all } = await control.persist(db, () =>
      readLedger(db, () => Ledger.at(db, schema)),
    );
    const jobs = all.filter((job) => mayBeRepeated(all, plan, job));
    if (ledger && jobs.length > 0) searches.push(new ValueSearch(table, ledger, jobs, false));
  }
  return searches;
}
