/** What colcodec's other commands have done, or are doing, to a copy's columns. They keep `updated_at`, so no cursor tells. */
import type { Database } from '../../db/database.js';
import { sameTable, type Table } from '../../db/schema.js';
import type { Control } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { checkNotConverting, isReversed, overlap, writtenBy } from '../../history/rules/requests.js';
import { latestCopyJob } from '../../ledger/copy-jobs.js';
import { stands, type ColumnJob } from '../../ledger/jobs.js';
import { isUnreadable, Ledger } from '../../ledger/ledger.js';
import { totalOf } from '../../ledger/ranges.js';
import { digest } from '../../ledger/rejects.js';
import type { CopyPlan } from './plan/plan.js';
import type { TableRun } from './table-run.js';

interface Found {
  ledger?: Ledger;
  jobs: ColumnJob[];
}

/** The conversions in one database, read once for each schema. */
export class Conversions {
  private readonly bySchema = new Map<string, Found>();

  constructor(
    private readonly control: Control,
    readonly db: Database,
  ) {}

  async on(table: Table): Promise<Found> {
    const { schema } = table;
    const found = this.bySchema.get(schema) ?? (await this.control.persist(this.db, () => this.read(schema)));
    this.bySchema.set(schema, found);
    return { ...found, jobs: found.jobs.filter((job) => sameTable(job.table, table)) };
  }

  private async read(schema: string): Promise<Found> {
    try {
      const ledger = await Ledger.find(this.db, schema);
      return {
        ledger,
        jobs: ledger.exists ? await this.db.read((session) => ledger.jobs.conversions(session)) : [],
      };
    } catch (error) {
      // A copy needs no right to the source's ledger.
      if (!isUnreadable(error)) throw error;
      return { jobs: [] };
    }
  }
}

const hasFinished = ({ state, result }: ColumnJob): boolean => state === 'done' || Boolean(result?.finished);

/** A swap changes nothing before its exchange. */
const hasWritten = (job: ColumnJob): boolean =>
  job.kind === 'convert' || job.state === 'exchanged' || hasFinished(job);

/** Changes whenever the jobs may have changed a value. A rerun of `into` that found nothing to do does not count. */
async function digestOf(control: Control, { db }: Conversions, { ledger, jobs }: Found): Promise<string> {
  const marks = [];
  for (const job of jobs) {
    const { id, state, spec } = job;
    const figures = await control.read(db, async (session) => {
      const { converted = 0, cleared = 0 } = spec.into
        ? totalOf((await ledger?.ranges.list(session, id)) ?? [])
        : {};
      return { written: converted + cleared, rejects: await ledger?.rejects.count(session, id) };
    });
    if (spec.into && figures.written === 0) continue;
    marks.push([id, stands(job), hasFinished(job), state === 'undoing', figures]);
  }
  return marks.length > 0 ? digest(JSON.stringify(marks)) : '';
}

export function convertedColumns({ mappings }: CopyPlan, direction: string): string[] {
  return mappings.filter(({ recipe }) => recipe?.direction === direction).map(({ to }) => to.name);
}

/** A job that has converted a source column as the copy is to convert it, and that column. */
function repeatedBy({ mappings }: CopyPlan, jobs: ColumnJob[]): [ColumnJob, string] | undefined {
  const standing = jobs.filter(stands);
  for (const { origin, recipe } of mappings) {
    const job = standing.find(
      (each) =>
        each.spec.recipe.direction === recipe?.direction &&
        writtenBy(each.spec).includes(origin.name) &&
        !isReversed(each, origin.name, standing),
    );
    if (job) return [job, origin.name];
  }
  return undefined;
}

/** Refuses a copy that would convert values twice. Returns a digest of the conversions of its source columns. */
export async function checkConversions(
  run: TableRun,
  source: Conversions,
  target: Conversions,
): Promise<string> {
  const { context, ledger, plan } = run;
  const { from, to, mappings } = plan;
  for (const direction of ['encode', 'decode'] as const) {
    const columns = convertedColumns(plan, direction);
    if (columns.length > 0) checkNotConverting((await target.on(to.table)).jobs, columns, direction);
  }

  const found = await source.on(from.table);
  const read = mappings.map(({ origin }) => origin.name);
  const jobs = found.jobs.filter((job) => hasWritten(job) && overlap(writtenBy(job.spec), read));
  const now = await digestOf(context.control, source, { ...found, jobs });
  const repeated = run.full ? undefined : repeatedBy(plan, jobs);
  if (!repeated) return now;

  const identity = { name: plan.name, from: from.table.name };
  const latest = ledger.exists
    ? await context.read((session) => latestCopyJob(session, ledger, to.table, identity))
    : undefined;
  if (latest?.spec.settings === plan.settings && (latest.spec.conversions ?? now) === now) return now;
  const [{ id, spec }, column] = repeated;
  const { direction } = spec.recipe;
  throw new ColcodecError(
    'JOB_CONFLICT',
    `${from.table.name}.${column} holds what job ${id} of the source has already ${direction}d. Take ${direction} out of the job file. --full would ${direction} those values a second time.`,
  );
}
