import type { Knex } from 'knex';
import type { Direction } from '../../db/dialect.js';
import { Reader } from '../../db/reader.js';
import { orEarlyEnd } from '../../engine/control.js';
import { runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { memoryCheckpoints, storedCheckpoints } from '../../engine/checkpoints.js';
import { ColcodecError } from '../../errors.js';
import { hasEnded, type Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { addCounts, totalOf, type Range } from '../../ledger/ranges.js';
import {
  columnJobs,
  overlap,
  sameCells,
  unfinishedConflict,
  writtenBy,
  type ColumnJob,
} from '../../plan/checks/history.js';
import { checkKeyUnchanged } from '../../plan/checks/key.js';
import { planWriting, type Plan } from '../../plan/conversion.js';
import {
  convertOptions,
  parseOptions,
  type ConvertOptions,
  type ConvertSettings,
} from '../../plan/options.js';
import { makeRecipe } from '../../plan/recipe.js';
import { Context } from '../../engine/context.js';
import { addTargets, announceTargets, beginJob, checkTargets, findJob, missingTargets } from './begin.js';
import type { Fallback } from '../../cells/conversion.js';
import { RejectLimit } from '../../cells/reject-limit.js';
import { convertResult, forecast, type ConvertResult } from './result.js';
import { retryRejects } from '../../cells/retry-rejects.js';
import { convertStep, type JobLedger } from '../../cells/convert-step.js';

interface Run {
  context: Context;
  settings: ConvertSettings;
  ledger: Ledger;
  plan: Plan;
}

const fallbackOf = ({ into, onBadRow }: ConvertSettings): Fallback =>
  into || onBadRow === 'null' ? 'null' : 'leave';

function checkSettings(
  { onBadRow, maxRejects, retryRejects, again, shard }: ConvertSettings,
  { pairs }: Plan,
): void {
  const required = pairs.find(({ target }) => !target.nullable);
  if (onBadRow === 'null' && required) {
    throw new ColcodecError(
      'USAGE',
      `--on-bad-row null needs a nullable column, but ${required.target.name} is NOT NULL.`,
    );
  }
  if (retryRejects && (again || shard || onBadRow === 'stop' || maxRejects !== undefined)) {
    throw new ColcodecError(
      'USAGE',
      '--retry-rejects does not go with --again, --shard, --max-rejects or --on-bad-row stop.',
    );
  }
}

function walk(
  { context, settings, plan }: Run,
  ranges: Range[],
  records?: JobLedger,
): ReturnType<typeof runBatches> {
  const { shard, onBadRow, maxRejects = Infinity } = settings;
  const own = ranges.filter(({ no }) => !shard || no % shard.count === shard.index - 1);
  const allowed = onBadRow === 'stop' ? (totalOf(ranges).rejected ?? 0) : maxRejects;
  const limit = new RejectLimit(context.control, allowed, ranges);
  return runBatches(context.control, {
    checkpoints: records
      ? storedCheckpoints(records.ledger, plan.db, records.job, 'run', own)
      : memoryCheckpoints(plan.db, 'read', own),
    step: convertStep(plan, records, fallbackOf(settings), limit),
    table: plan.table.name,
    // "The first bad cell" needs one order.
    workers: onBadRow === 'stop' ? 1 : undefined,
    // The rows before the cell that ends a run must have committed.
    severalPages: allowed === Infinity,
  });
}

/** Reads the job's figures, and closes it if every range is done. */
async function conclude(
  { context, settings, ledger, plan }: Run,
  job: ColumnJob,
  status: ConvertResult['status'],
): Promise<ConvertResult> {
  const { db } = plan;
  const ranges = await context.read((session) => ledger.ranges.list(session, job.id));
  const done = ranges.every((range) => range.done && range.phase === 'run');
  if (done && job.state === 'running' && !settings.dryRun)
    await context.write((session) => ledger.jobs.move(session, job.id, 'running', 'done'));
  const result = convertResult(job.id, status === 'done' && !done ? 'shard-done' : status, totalOf(ranges));
  if (result.status !== 'done') return result;

  const beyond = new Reader(db.dialect, { ...plan.source, scope: plan.source.filter });
  const rowsBeyond = await context.control.read(db, (session) =>
    beyond.count(session, { after: ranges[ranges.length - 1].upto, upto: null }),
  );
  if (rowsBeyond > 0) {
    settings.onNotice?.({
      code: 'ROWS_BEYOND',
      message: `${rowsBeyond} rows were added past job ${job.id}'s last key. It leaves them as they are.`,
    });
  }
  return { ...result, rowsBeyond };
}

async function dryRun(run: Run, job: ColumnJob | undefined): Promise<ConvertResult> {
  const { context, ledger, plan } = run;
  const ranges = job
    ? await context.read((session) => ledger.ranges.list(session, job.id))
    : await splitKeys(plan.db, new Reader(plan.db.dialect, plan.source), context.control);
  const { status, counts } = await walk(run, ranges);
  return { ...convertResult(job?.id, status, counts), dryRun: forecast(plan, counts) };
}

async function retry(run: Run, jobs: Job[]): Promise<ConvertResult> {
  const { context, settings, ledger, plan } = run;
  const { direction, codec } = plan.spec.recipe;
  const job = columnJobs(jobs).find(
    ({ state, spec }) =>
      state !== 'undone' && state !== 'aborted' && overlap(writtenBy(spec), writtenBy(plan.spec)),
  );
  if (job && !hasEnded(job)) throw unfinishedConflict(job, plan.db.dialect.server.currentSchema);
  if (
    job?.kind !== 'convert' ||
    !sameCells(job.spec, plan.spec) ||
    job.spec.recipe.direction !== direction ||
    job.spec.recipe.codec !== codec ||
    missingTargets(plan).length > 0
  ) {
    throw new ColcodecError(
      'NO_JOB',
      `The latest job on these columns is not a ${codec} ${direction} of just them, so there are no rejects to retry. See colcodec status.`,
    );
  }
  if (job.spec.key.join() !== plan.spec.key.join())
    throw new ColcodecError(
      'USAGE',
      `Job ${job.id} used the key (${job.spec.key.join(', ')}). Name it with --key.`,
    );
  checkKeyUnchanged(plan.source, job);

  return context.underJob(job.id, 'taking its rejected cells again', async () => {
    const converter = {
      plan,
      records: { ledger, job: job.id },
      fallback: fallbackOf(settings),
      dryRun: settings.dryRun,
    };
    const { status, counts } = await retryRejects(context, converter);
    if (!settings.dryRun) return conclude(run, job, status);
    const before = totalOf(await context.read((session) => ledger.ranges.list(session, job.id)));
    const after = addCounts(before, counts, { rejected: -(counts.runRows ?? 0) });
    return { ...convertResult(job.id, status, after), dryRun: forecast(plan, after) };
  });
}

async function convert(knex: Knex, direction: Direction, options: ConvertOptions): Promise<ConvertResult> {
  const settings = parseOptions(convertOptions, options);
  const recipe = makeRecipe(direction, settings);
  const context = await Context.open(knex, settings);
  const makePlan = (): Promise<Plan> =>
    context.read((session) => planWriting(context.db, session, recipe, settings));
  let job: ColumnJob | undefined;

  const result = await orEarlyEnd(async () => {
    const plan = await makePlan();
    checkSettings(settings, plan);
    const ledger = await context.findLedger(plan.table.schema);
    const run = { context, settings, ledger, plan };
    const jobs = await context.jobsOn(ledger, plan.table);
    if (settings.retryRejects) return retry(run, jobs);

    job = findJob(jobs, plan, settings);
    if (job?.state === 'done') return { ...(await conclude(run, job, 'done')), alreadyDone: true };
    if (job) checkKeyUnchanged(plan.source, job);
    if (job && missingTargets(plan).length > 0) {
      throw new ColcodecError(
        'JOB_CONFLICT',
        `A target column of job ${job.id} was dropped while it was unfinished. Forget that job, and start again.`,
      );
    }
    const ownsTargets = job ? undefined : await checkTargets(context, plan, jobs, settings);
    announceTargets(context, plan);
    if (settings.dryRun) return dryRun(run, job);

    if (missingTargets(plan).length > 0) {
      await addTargets(context, plan);
      run.plan = await makePlan();
    }
    const verb = job ? 'resuming' : 'starting';
    const begun = (job ??= await beginJob(context, ledger, run.plan, settings, { jobs, ownsTargets }));
    return context.underJob(
      begun.id,
      `${verb} the ${direction} of ${plan.table.name}.${plan.spec.columns.join(', ')}`,
      async () => {
        const ranges = await context.read((session) => ledger.ranges.list(session, begun.id));
        const { status } = await walk(run, ranges, { ledger, job: begun.id });
        return conclude(run, begun, status);
      },
    );
  });
  return typeof result === 'string' ? convertResult(job?.id, result, {}) : result;
}

/** Encodes columns in place or `into` others, or resumes the job that was doing so. */
export function encodeColumn(knex: Knex, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'encode', options);
}

/** Decodes columns in place or `into` others, or resumes the job that was doing so. */
export function decodeColumn(knex: Knex, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'decode', options);
}
