import type { Knex } from 'knex';
import { z } from 'zod';
import type { Session } from '../../db/session.js';
import { sql } from '../../db/sql.js';
import { ColcodecError } from '../../errors.js';
import type { Warning } from '../../events.js';
import { hasEnded, type Job, type JobState } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { progressOf, totalOf } from '../../ledger/ranges.js';
import { findColumn } from '../../plan/checks/columns.js';
import { nextCommand } from '../../ledger/next-command.js';
import { jobId, name, parseOptions, runShape } from '../../plan/options.js';
import { swapNames } from '../../plan/swap.js';
import { Context } from '../../engine/context.js';

const statusOptions = z.strictObject({ schema: name.optional(), job: jobId.optional() });
const rejectsOptions = z.strictObject({ schema: name.optional(), job: jobId });
const forgetOptions = rejectsOptions.extend({ force: z.boolean().default(false) });

export type StatusOptions = z.input<typeof statusOptions>;
export type RejectsOptions = z.input<typeof rejectsOptions>;
export type ForgetOptions = z.input<typeof forgetOptions>;

export interface JobStatus {
  job: string;
  kind: 'encode' | 'decode' | 'swap' | 'copy' | 'import';
  status: JobState;
  schema: string;
  table: string;
  columns: string[];
  into?: string[];
  /** For a copy: the job file's name, the source table, the cursor's watermark and the rows written. An import has `from` and `copied`. */
  name?: string;
  from?: string;
  watermark?: string;
  copied?: number;
  /** For a swap under way: entries in its log of changed keys. */
  backlog?: number;
  converted: number;
  rejected: number;
  /** The share of its rows that it has passed, from 0 to 1. */
  progress: number;
  startedAt: string;
  finishedAt?: string;
  /** The command that takes an unfinished job further. */
  next?: string;
}

const open = (knex: Knex): Promise<Context> => Context.open(knex, z.object(runShape).parse({}));

async function backlogOf(session: Session, { db }: Ledger, job: Job): Promise<number | undefined> {
  const log =
    job.kind === 'swap' && !hasEnded(job)
      ? await db.dialect.catalog.describe(session, swapNames(job.id).log, job.table.schema)
      : undefined;
  return log && session.number(sql`SELECT COUNT(*) FROM ${log.sql}`);
}

async function describeJob(session: Session, ledger: Ledger, job: Job): Promise<JobStatus> {
  const ranges = await ledger.ranges.list(session, job.id);
  const counts = totalOf(ranges);
  const { rows, total } = progressOf(ranges);
  return {
    job: String(job.id),
    kind: job.kind === 'convert' ? job.spec.recipe.direction : job.kind,
    status: job.state,
    schema: job.table.schema,
    table: job.table.name,
    ...(job.kind === 'copy'
      ? {
          columns: [],
          name: job.spec.name,
          from: job.spec.from,
          watermark: job.spec.watermark,
          copied: counts.copied ?? 0,
        }
      : job.kind === 'import'
        ? { columns: job.spec.columns, from: job.spec.from, copied: counts.imported ?? 0 }
        : { columns: job.spec.columns, into: job.spec.into, backlog: await backlogOf(session, ledger, job) }),
    converted: counts.converted ?? 0,
    rejected: job.result?.rejected ?? (await ledger.rejects.count(session, job.id)),
    progress: job.state === 'done' ? 1 : Math.min(1, rows / (total || 1)),
    startedAt: job.startedAt,
    finishedAt: job.finishedAt,
    next: hasEnded(job) ? undefined : nextCommand(job, ledger.db.dialect.server.currentSchema),
  };
}

/** The ledger's jobs, oldest first. */
export async function listJobs(knex: Knex, options: StatusOptions = {}): Promise<JobStatus[]> {
  const { schema, job: id } = parseOptions(statusOptions, options);
  const context = await open(knex);
  const { ledger, job } =
    id === undefined
      ? { ledger: await context.findLedger(schema), job: undefined }
      : await context.findJob(id, schema);
  if (!ledger.exists) return [];
  return context.read(async (session) => {
    const statuses = [];
    for (const each of job ? [job] : (await ledger.jobs.all(session)).reverse())
      statuses.push(await describeJob(session, ledger, each));
    return statuses;
  });
}

/** A job's open rejects, read a page at a time. */
export async function* listRejects(knex: Knex, options: RejectsOptions): AsyncGenerator<Warning> {
  const settings = parseOptions(rejectsOptions, options);
  const context = await open(knex);
  const { ledger, job } = await context.findJob(settings.job, settings.schema);
  const ids = { after: 0, upto: await context.read((session) => ledger.rejects.lastId(session, job.id)) };
  while (ids.after < ids.upto) {
    const page = await context.read((session) => ledger.rejects.page(session, job.id, ids));
    yield* page.rejects.map(({ warning }) => warning);
    ids.after = page.after;
  }
}

async function whatWouldBeLost(session: Session, ledger: Ledger, job: Job): Promise<string | undefined> {
  if (job.kind === 'swap')
    return job.result?.rejected
      ? `the old column may hold the only copy of ${job.result.rejected} rejected values`
      : undefined;
  if (job.kind === 'copy' || job.kind === 'import' || job.spec.into) return undefined;
  if (!hasEnded(job) && totalOf(await ledger.ranges.list(session, job.id)).converted) {
    return 'it is unfinished, and only its records tell which rows are converted. Finish it or undo it';
  }
  const nulled = await ledger.undo.countNulled(session, job.id);
  return nulled > 0 ? `its records hold the only copy of ${nulled} values that it set to NULL` : undefined;
}

/** Drops a job's records, and a finished swap's old column. The job can then no longer be undone, nor stop a repeat. */
export async function forgetJob(
  knex: Knex,
  options: ForgetOptions,
): Promise<{ job: string; status: 'forgotten'; droppedColumn?: string }> {
  const settings = parseOptions(forgetOptions, options);
  const context = await open(knex);
  const { dialect } = context.db;
  const { ledger, job } = await context.findJob(settings.job, settings.schema);
  const table = await context.read((session) =>
    dialect.catalog.describe(session, job.table.name, job.table.schema),
  );
  if (job.kind === 'swap' && !hasEnded(job)) {
    throw new ColcodecError(
      'JOB_CONFLICT',
      `Job ${job.id} is a swap under way. Use swap complete or swap abort first.`,
    );
  }
  const check = async (session: Session): Promise<void> => {
    const loss = settings.force ? undefined : await whatWouldBeLost(session, ledger, job);
    if (loss)
      throw new ColcodecError(
        'JOB_CONFLICT',
        `Job ${job.id} is not forgotten, because ${loss}. To forget it all the same, add --force.`,
      );
  };
  await context.read(check);

  const old = job.kind === 'swap' && table ? findColumn(dialect, table, swapNames(job.id).old) : undefined;
  if (table && old) {
    await context.write(async (session) => {
      const now = await dialect.catalog.describe(session, table.name, table.schema);
      if (now && findColumn(dialect, now, old.name)) await dialect.ddl.dropColumn(session, now, old);
    });
  }
  await context.persist(() =>
    ledger.exclusive((session) => check(session).then(() => ledger.drop(session, job.id))),
  );
  return { job: String(job.id), status: 'forgotten', droppedColumn: old?.name };
}
