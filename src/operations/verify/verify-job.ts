import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { and, join, sql } from '../../db/sql.js';
import type { EarlyEnd } from '../../engine/control.js';
import { jobConflict, usage } from '../../errors.js';
import { nextCommand } from '../../history/commands.js';
import { hasExactRecords, INEXACT_RECORDS } from '../../history/older-formats/adapter.js';
import { mayHaveOverwritten, standingOn, touchedBy } from '../../history/rules/relations.js';
import { openAudit, runAudit } from '../../jobs/audit/audit.js';
import { reportRowsBeyond } from '../../jobs/columns/rows-beyond.js';
import { Context } from '../../jobs/context.js';
import { figuresOf } from '../../ledger/counts.js';
import { type ColumnJob, hasEnded, isInPlace, type Job } from '../../ledger/jobs.js';
import { totalOf } from '../../ledger/ranges.js';
import { namesOfSwap } from '../../ledger/swap-names.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { RELEASE } from '../../release.js';
import type { Recipe } from '../../values/recipe.js';
import { kindOf } from '../kinds.js';

export const verifyJobOptions = optionsOf(...RUN_OPTIONS, 'job', 'schema', 'oracle');
export type VerifyJobOptions = z.input<typeof verifyJobOptions>;

/** What was checked, where, when and by what, and what was found. Counts are of cells. */
export interface VerifyJobResult {
  job: string;
  status: 'done' | EarlyEnd;
  /** Of colcodec. */
  release: string;
  server: { product: string; version: string; address: string };
  schema: string;
  table: string;
  key: string[];
  columns: string[];
  into?: string[];
  /** For a swap: the column with the former values. */
  oldColumn?: string;
  where?: string;
  recipe: Recipe;
  /** What the cells were held against: the job's fingerprints, or their sources as colcodec or the server converts them. */
  judge: 'fingerprints' | 'codec' | 'server';
  checked: number;
  /** The sum of the next two. */
  mismatches: number;
  /** They lack the job's result, and no later write explains that. */
  unconverted: number;
  /** They were written, or their rows were added, after the job had passed. */
  changed: number;
  /** The job's open rejects. */
  rejected: number;
  /** The job left them to an earlier one. */
  skipped: number;
  /** At least this many of the job's cells were in rows that are gone. */
  deleted: number;
  /** Rows past the job's last key, which are not checked. */
  rowsBeyond: number;
  jobStartedAt: string;
  jobFinishedAt?: string;
  startedAt: string;
  finishedAt: string;
}

function requireVerifiable(job: Job, oracle: string): ColumnJob {
  if (job.kind === 'copy')
    throw usage(`Job ${job.id} is a copy. Its job file says what to compare: colcodec verify JOBFILE`);
  if (job.kind === 'import')
    throw usage(
      `Job ${job.id} is an import. A dry run of it counts the records whose rows differ: ${kindOf(job).nextCommand(job)} --dry-run`,
    );
  if (job.state !== 'done')
    throw jobConflict(
      `Job ${job.id} is ${hasEnded(job) ? `${job.state}, so it has no results to verify.` : `unfinished. First run: ${nextCommand(job)}`}`,
    );
  if (oracle === 'server' && isInPlace(job))
    throw usage(
      `Job ${job.id} converted in place, so the server has no source to convert. Leave out --oracle server to check it by its fingerprints.`,
    );
  return job;
}

/** Checks every cell of a finished `encode`, `decode` or swap, with that job's own options. It only reads. */
export async function verifyJob(knex: KnexInstance, options: VerifyJobOptions): Promise<VerifyJobResult> {
  const settings = parseOptions(verifyJobOptions, options);
  return auditJob(await Context.open(knex, settings), settings);
}

/**
 * `recipe` is in place of the job's own, for a job whose rejects were taken again with more repairs. `mayBeEmptied` accepts a
 * table that has none of the job's rows. `ignoresEmpty` passes over the rows with nothing to convert, unless they may have a target
 * that is out of date.
 */
export async function auditJob(
  context: Context,
  settings: {
    job: number;
    schema?: string;
    oracle: 'codec' | 'server';
    recipe?: Recipe;
    mayBeEmptied?: boolean;
    ignoresEmpty?: boolean;
  },
): Promise<VerifyJobResult> {
  const startedAt = new Date().toISOString();
  const { control } = context;
  const { ledger, job: found } = await context.findJob(settings.job, settings.schema);
  const stored = requireVerifiable(found, settings.oracle);
  const job = {
    ...stored,
    spec: { ...stored.spec, recipe: settings.recipe ?? stored.spec.recipe },
  } as ColumnJob;
  if (isInPlace(job) && !hasExactRecords(job)) control.warn('HISTORY', INEXACT_RECORDS.whenVerifying(job));
  const later = standingOn(await context.jobsOn(ledger, job.table), touchedBy(job)).find(
    (other) => other.id > job.id && mayHaveOverwritten(other, job),
  );
  if (later)
    control.warn(
      'HISTORY',
      `Job ${later.id} came later on these columns. The cells that it wrote count as changed, or as unconverted.`,
    );

  const audit = await openAudit(context, ledger, job);
  const ranges = await context.read((session) => audit.record.ranges(session));
  const lengths = audit.plan.pairs.map(({ source }) => sql`${context.db.dialect.values.length(source)} > 0`);
  const hasValue = settings.ignoresEmpty ? sql`(${join(lengths, ' OR ')})` : undefined;
  const only = isInPlace(job) ? hasValue : undefined;
  const { status, counts } = await runAudit(control, audit, { ranges, oracle: settings.oracle, only });
  const figures = figuresOf(counts, 'unconverted', 'changed', 'rejected', 'skipped');
  const { checked = 0 } = counts;
  const { converted = 0, rejected = 0, unchanged = 0, nulls = 0, skipped = 0 } = totalOf(ranges);
  // The rows of a filter cannot be counted again, unless the job lists them all.
  const isCountable = status === 'done' && (isInPlace(job) || job.spec.where === undefined);
  const deleted = isCountable ? Math.max(0, converted + rejected + unchanged + nulls + skipped - checked) : 0;
  if (deleted > 0 && checked === 0 && !settings.mayBeEmptied)
    throw jobConflict(
      `${job.table.name} has none of job ${job.id}'s rows any more, so there is nothing to verify.`,
    );
  const hasEnd = status === 'done' && job.kind === 'convert';
  const { source } = audit.plan;
  const beyond = { ...audit.plan, source: { ...source, filter: and(source.filter, hasValue) } };
  const { product, version, address } = context.db.dialect.server;
  const { key, columns, into, where, recipe } = job.spec;
  return {
    job: String(job.id),
    status,
    release: RELEASE,
    server: { product, version, address },
    ...{ schema: job.table.schema, table: job.table.name, key, columns, into, where, recipe },
    oldColumn: job.kind === 'swap' ? namesOfSwap(job).old : undefined,
    judge: isInPlace(job) ? 'fingerprints' : settings.oracle,
    checked,
    mismatches: figures.unconverted + figures.changed,
    ...figures,
    deleted,
    rowsBeyond: hasEnd ? (await reportRowsBeyond(control, beyond, job.id, ranges)).rowsBeyond : 0,
    jobStartedAt: job.startedAt,
    jobFinishedAt: job.finishedAt,
    startedAt,
    finishedAt: new Date().toISOString(),
  };
}
