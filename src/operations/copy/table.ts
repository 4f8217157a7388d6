import { sql } from '../../db/sql.js';
import type { Control, EarlyEnd } from '../../engine/control.js';
import { runBatches } from '../../engine/loop.js';
import { memoryCheckpoints, storedCheckpoints } from '../../engine/checkpoints.js';
import type { Job, JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { addCounts, totalOf, type Counts, type Range } from '../../ledger/ranges.js';
import type { CopySpec } from '../../ledger/specs.js';
import { keySpecOf } from '../../plan/checks/key.js';
import type { CopyPlan } from '../../plan/copy/plan.js';
import { Context } from '../../engine/context.js';
import { copyStep } from './step.js';
import { chartCourse } from './walks.js';

export interface CopiedTable {
  from: string;
  to: string;
  /** Null in a dry run of a new job, and for a table that the run did not reach. */
  job: string | null;
  status: 'done' | EarlyEnd;
  /** Whether it read all rows, and not just those since the watermark. */
  full: boolean;
  /** Whether the target table was made, or in a dry run would be. */
  created: boolean;
  /** Rows inserted or updated. */
  copied: number;
  /** Rows that the target already had. */
  unchanged: number;
  /** Cells encoded or decoded. */
  converted: number;
  /** Rows left out, which the next run tries again. */
  rejected: number;
  watermark?: string;
}

export interface CopySettings {
  name: string;
  dryRun: boolean;
  full: boolean;
}

type CopyJob = JobOf<'copy'>;

interface Pass {
  job: CopyJob | undefined;
  spec: CopySpec;
  ranges: Range[];
  resumed: boolean;
}

/** The runs of one table of one job file. */
class Series {
  private readonly context: Context;

  constructor(
    control: Control,
    private readonly plan: CopyPlan,
    private readonly ledger: Ledger,
    private readonly settings: CopySettings,
  ) {
    this.context = new Context(plan.target, control);
  }

  /** Resumes the unfinished job, or else begins the next. */
  async begin(): Promise<Pass> {
    const { context, ledger, plan, settings } = this;
    for (;;) {
      const jobs = this.own(await context.jobsOn(ledger, plan.to.table));
      const [latest] = jobs;
      const ranges = latest ? await context.read((session) => ledger.ranges.list(session, latest.id)) : [];
      const identity = {
        ...keySpecOf(plan.from),
        name: settings.name,
        from: plan.from.table.name,
        settings: plan.settings,
      };
      const empty =
        !plan.exists ||
        (await context.read((session) => session.number(sql`SELECT 1 FROM ${plan.to.table.sql} LIMIT 1`))) ===
          0;
      // Earlier work no longer counts once the settings have changed or the target has been emptied.
      const holds =
        latest?.spec.settings === identity.settings &&
        latest.spec.keyOrder === identity.keyOrder &&
        (!empty || (latest.spec.fresh && !totalOf(ranges).copied));
      if (holds && latest.state === 'running' && !(settings.full && latest.spec.since !== undefined))
        return { job: latest, spec: latest.spec, ranges, resumed: true };

      const since = holds && !empty && !settings.full ? latest.spec.watermark : undefined;
      const lastReject =
        since === undefined ? 0 : await context.read((session) => ledger.rejects.lastId(session, latest.id));
      const course = await chartCourse(context.control, plan, since, lastReject);
      const spec = {
        ...identity,
        since: course.since,
        byCursor: course.byCursor,
        watermark: course.watermark,
        fresh: empty,
      };
      // In a dry run the rejects stay with the latest job.
      if (settings.dryRun)
        return { job: since === undefined ? undefined : latest, spec, ranges: course.ranges, resumed: false };
      const job = await this.record(latest, spec, course.ranges);
      if (job) return { job, spec, ranges: course.ranges, resumed: false };
    }
  }

  async run({ job, spec, ranges }: Pass): Promise<{ status: CopiedTable['status']; counts: Counts }> {
    const { context, ledger, plan } = this;
    const { dryRun } = this.settings;
    const step = copyStep({ plan, spec, ledger, job: job?.id, dryRun });
    const walk = (some: Range[]): ReturnType<typeof runBatches> =>
      runBatches(context.control, {
        checkpoints:
          job && !dryRun
            ? storedCheckpoints(ledger, plan.target, job.id, 'run', some)
            : memoryCheckpoints(plan.target, 'read', some),
        step,
        table: plan.from.table.name,
        severalPages: true,
        // A row can be in more than one of these ranges, so they go in order.
        workers: spec.byCursor ? 1 : undefined,
      });
    const walkAll = async (): ReturnType<typeof runBatches> => {
      if (spec.since === undefined) return walk(ranges);
      const first = await walk(ranges.slice(0, 1));
      const rest = first.status === 'done' ? await walk(ranges.slice(1)) : first;
      return {
        status: rest.status,
        counts: rest === first ? first.counts : addCounts(first.counts, rest.counts),
      };
    };
    if (!job || dryRun) return walkAll();

    return context.underJob(
      job.id,
      `copying ${spec.since === undefined ? 'all' : 'changed'} rows of ${spec.from} to ${plan.to.table.name}`,
      async () => {
        const { status, counts } = await walkAll();
        const rejected = await context.persist(() =>
          ledger.exclusive(async (session) => {
            // An overlapping run may have closed the job, and handed its rejects on.
            const open =
              (await ledger.jobs.get(session, job.id))?.result?.rejected ??
              (await ledger.rejects.count(session, job.id));
            if (status === 'done')
              await ledger.jobs.move(session, job.id, 'running', 'done', { rejected: open });
            return open;
          }),
        );
        return { status, counts: { ...counts, rejected } };
      },
    );
  }

  private own(jobs: Job[]): CopyJob[] {
    return jobs.filter(
      (job): job is CopyJob =>
        job.kind === 'copy' &&
        job.spec.name === this.settings.name &&
        job.spec.from === this.plan.from.table.name,
    );
  }

  /** Undefined if another run has meanwhile begun a job. */
  private record(
    previous: CopyJob | undefined,
    spec: CopySpec,
    ranges: Range[],
  ): Promise<CopyJob | undefined> {
    const { context, ledger, plan } = this;
    return context.persist(() =>
      ledger.exclusive(async (session) => {
        const [latest] = this.own(await ledger.jobs.onTable(session, plan.to.table));
        if (latest?.id !== previous?.id) return undefined;
        const job = await ledger.jobs.add(session, {
          kind: 'copy',
          table: plan.to.table,
          state: 'running',
          spec,
        });
        await ledger.ranges.add(session, job.id, ranges);
        if (latest?.state === 'running') {
          await ledger.ranges.drop(session, latest.id);
          await ledger.jobs.move(session, latest.id, 'running', 'superseded');
        }
        // A full pass finds every reject anew.
        if (latest)
          await (spec.since === undefined
            ? ledger.rejects.drop(session, latest.id)
            : ledger.rejects.handOver(session, latest.id, job.id));
        return job;
      }),
    );
  }
}

export function copiedTable(
  { from, to }: CopyPlan,
  status: CopiedTable['status'],
  counts: Counts = {},
): CopiedTable {
  const { copied = 0, unchanged = 0, converted = 0, rejected = 0 } = counts;
  return {
    from: from.table.name,
    to: to.table.name,
    job: null,
    status,
    full: false,
    created: false,
    copied,
    unchanged,
    converted,
    rejected,
  };
}

/** Brings one target table up to date. It must exist, unless this is a dry run. */
export async function copyTable(
  control: Control,
  plan: CopyPlan,
  ledger: Ledger,
  settings: CopySettings,
): Promise<CopiedTable> {
  const series = new Series(control, plan, ledger, settings);
  let pass = await series.begin();
  const full = pass.spec.since === undefined;
  let { status, counts } = await series.run(pass);
  if (pass.resumed && status === 'done' && plan.cursor && !settings.dryRun) {
    // That job's watermark is from an earlier run. This one is to bring what has changed since.
    const next = new Series(control, plan, ledger, { ...settings, full: false });
    const more = await next.run((pass = await next.begin()));
    [status, counts] = [more.status, addCounts({ ...counts, rejected: 0 }, more.counts)];
  }
  const job = pass.job && (pass.resumed || !settings.dryRun) ? String(pass.job.id) : null;
  return {
    ...copiedTable(plan, status, counts),
    job,
    full,
    watermark: status === 'done' ? pass.spec.watermark : pass.spec.since,
  };
}
