import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Session } from '../../db/session.js';
import { sql } from '../../db/sql.js';
import { nextCommand } from '../../history/commands.js';
import { Context } from '../../jobs/context.js';
import { hasEnded, type Job, type JobState } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { progressOf, totalOf } from '../../ledger/ranges.js';
import { namesOfSwap } from '../../ledger/swap-names.js';
import { commandLine } from '../../plan/options/command-line.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';

export const statusOptions = optionsOf('job', 'schema', 'onNotice').partial({ job: true });
export type StatusOptions = z.input<typeof statusOptions>;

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

async function backlogOf(session: Session, { db }: Ledger, job: Job): Promise<number | undefined> {
  const log =
    job.kind === 'swap' && !hasEnded(job)
      ? await db.dialect.catalog.describe(session, namesOfSwap(job).log, job.table.schema)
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
    next: hasEnded(job)
      ? undefined
      : job.kind === 'copy'
        ? 'colcodec run JOBFILE'
        : job.kind === 'import'
          ? commandLine(
              'import',
              { table: job.table.name, schema: job.otherSchema, from: job.spec.from },
              job.spec.flags,
            )
          : nextCommand(job),
  };
}

/** The ledger's jobs, oldest first. */
export async function listJobs(knex: KnexInstance, options: StatusOptions = {}): Promise<JobStatus[]> {
  const { schema, job: id } = parseOptions(statusOptions, options);
  const context = await Context.forLedger(knex, options);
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
