/** Takes one pass over a table through the lifecycle, as a job of its own. */
import { allOf } from '../../../db/statement-queue.js';
import type { LoopResult } from '../../../engine/loop.js';
import { runJob } from '../../../jobs/lifecycle.js';
import { addJob, JobRecord } from '../../../jobs/record.js';
import type { RowCount } from '../../../ledger/counts.js';
import { applicationColumns } from '../../../ledger/swap-names.js';
import type { CopyJob, CopySpec } from '../kind.js';
import { timeOf } from '../plan/cursor.js';
import { addToResult } from '../result.js';
import { latestCopyJob } from '../stored-jobs.js';
import type { TableRun } from '../table-run.js';
import { checkLoaded } from './check-loaded.js';
import { copyIndexes } from './indexes.js';
import { nextPass, type Pass } from './next-pass.js';

/** What differs between the modes. In a dry run, `record` is that of the job with the open rejects, if there is one. */
export interface Loader {
  describe(pass: Pass): string;
  load(pass: Pass, record: JobRecord | undefined): Promise<Pick<LoopResult<RowCount>, 'status' | 'counts'>>;
}

function warnOfUnfilled({ context, plan }: TableRun, earlier: CopySpec, spec: CopySpec): void {
  const { table } = plan.to;
  for (const { name, sql: column, generated } of applicationColumns(table)) {
    if (generated || spec.filled?.includes(name) || earlier.filled?.includes(name) === false) continue;
    const drop = `ALTER TABLE ${table.sql.parts[0]} DROP COLUMN ${column.parts[0]};`;
    context.control.warn(
      'SCHEMA_CHANGE',
      `${table.name}.${name} no longer has a source, and keeps its old values. To remove them: ${drop}`,
    );
  }
}

function announce(run: TableRun, { spec, latest, resumes, outdated, earlier }: Pass): void {
  const { from, to, mode } = run.plan;
  if (mode === 'upsert' && spec.since === undefined) run.result.full = true;
  if (resumes) return;
  if (outdated) run.reshaped = true;
  if (latest && !spec.fresh && latest.spec.settings !== spec.settings) warnOfUnfilled(run, latest.spec, spec);
  if (earlier === undefined || spec.since !== undefined) return;
  const why = outdated ?? `its cursor has gone back behind the watermark ${earlier}, as after a reload`;
  run.context.control.warn(
    'FULL_PASS',
    `Reading all rows of ${from.table.name} for ${to.table.name}, because ${why}.`,
  );
}

/** Undefined if another run has meanwhile begun a job. */
function recordJob(
  { context, ledger, plan }: TableRun,
  { spec, ranges, latest }: Pass,
): Promise<CopyJob | undefined> {
  return context.exclusive(ledger, async (session) => {
    const now = await latestCopyJob(session, ledger, plan);
    if (now?.id !== latest?.id) return undefined;
    const job = await addJob(session, ledger, { kind: 'copy', table: plan.to.table, spec }, ranges);
    if (!now) return job;
    const earlier = new JobRecord(ledger, now.id);
    // A full pass finds every reject anew.
    await (spec.since === undefined
      ? earlier.rejects.clear(session)
      : earlier.rejects.handOver(session, job));
    if (now.state === 'running') await earlier.transition(session, 'supersede');
    return job;
  });
}

/** Ends the job if it has read all its rows, and returns the number of its rejects. */
export async function endJob(run: TableRun, { id, spec }: CopyJob, done: boolean): Promise<number> {
  const { context, ledger } = run;
  const record = new JobRecord(ledger, id);
  if (done && spec.firstLoad) await copyIndexes(run);
  return context.exclusive(ledger, async (session) => {
    // An overlapping run may have closed the job, and handed its rejects on.
    const [stored, counted] = await allOf([ledger.jobs.get(session, id), record.rejects.count(session)]);
    const rejected = stored?.result?.rejected ?? counted;
    if (done) await record.transition(session, 'finish', { rejected });
    return rejected;
  });
}

/** Adds what the pass did to the table's result. */
export async function runPass(run: TableRun, full: boolean, { describe, load }: Loader): Promise<Pass> {
  const { context, ledger, result } = run;

  const { pass, status, counts, rejected } = await runJob(context, {
    check: async () => ({ ledger, pass: await nextPass(run, full) }),
    async withoutWriting({ pass }) {
      if (!run.dryRun) return undefined;
      announce(run, pass);
      const holder = pass.resumes || pass.spec.since !== undefined ? pass.latest : undefined;
      if (pass.resumes) result.job = String(holder?.id);
      const outcome = await load(pass, holder && new JobRecord(ledger, holder.id, true));
      return { ...outcome, pass, rejected: outcome.counts.rejected ?? 0 };
    },
    dryRun: run.dryRun,
    async begin(checked) {
      for (let { pass } = checked; ; pass = await nextPass(run, full)) {
        const job = pass.resumes ? pass.latest : await recordJob(run, pass);
        if (!job) continue;
        announce(run, pass);
        result.job = String(job.id);
        run.record = new JobRecord(ledger, job.id);
        return { pass, job, isJustRecorded: !pass.resumes };
      }
    },
    describe: ({ pass }) => describe(pass),
    isBrief: run.isSideBySide,
    async run(begun) {
      const { pass, job, isJustRecorded } = begun;
      const record = new JobRecord(ledger, job.id);
      begun.isJustRecorded = false;
      const ranges = isJustRecorded ? pass.ranges : await context.read((session) => record.ranges(session));
      return load({ ...pass, ranges }, record);
    },
    closing: ({ pass, job }, outcome) =>
      outcome.status === 'done'
        ? { holds: (ranges) => checkLoaded(run, job, ranges, pass).then(() => true) }
        : undefined,
    finish: async ({ pass, job }, outcome) => ({
      ...outcome,
      pass,
      rejected: await endJob(run, job, outcome.status === 'done'),
    }),
  });
  addToResult(result, counts);
  const watermark = status === 'done' ? pass.spec.watermark : pass.spec.since;
  const { cursor } = run.plan;
  const watermarkAt = cursor && watermark !== undefined ? timeOf(cursor, watermark) : undefined;
  Object.assign(result, { status, rejected, watermark, watermarkAt });
  return pass;
}
