/** A table's job in the ledger: resuming the unfinished one or beginning the next, and ending it. */
import type { Direction } from '../../../codec/types.js';
import { sql } from '../../../db/sql.js';
import { hasChanged, sameKeyOrder } from '../../../history/older-formats/adapter.js';
import { totalOf, type Range } from '../../../ledger/ranges.js';
import type { CopySpec } from '../../../ledger/specs.js';
import { isSwapColumn } from '../../../ledger/swap-names.js';
import { keySpecOf } from '../../../plan/checks/key.js';
import { latestCopyJob, type CopyJob } from '../stored-jobs.js';
import { warn, type TableRun } from '../table-run.js';
import { layOutRanges } from './cursor-ranges.js';
import { copyIndexes } from './indexes.js';

export interface BegunJob {
  /** In a dry run: the job that holds the rejects to try again, if there is one. */
  job: CopyJob | undefined;
  spec: CopySpec;
  ranges: Range[];
  resumed: boolean;
}

interface History {
  latest?: CopyJob;
  /** The latest job's, if that is unfinished. */
  ranges: Range[];
  lastReject: number;
  empty: boolean;
}

function readHistory({ context, ledger, plan }: TableRun): Promise<History> {
  return context.read(async (session) => {
    const latest = await latestCopyJob(session, ledger, plan);
    return {
      latest,
      ranges: latest?.state === 'running' ? await ledger.ranges.listToRun(session, latest.id) : [],
      lastReject: latest ? await ledger.rejects.lastId(session, latest.id) : 0,
      empty: !plan.exists || (await session.number(sql`SELECT 1 FROM ${plan.to.table.sql} LIMIT 1`)) === 0,
    };
  });
}

/** Why the earlier job's work no longer counts, if it does not. */
function whyOutdated({ plan, dryRun }: TableRun, earlier: CopySpec, spec: CopySpec): string | undefined {
  if (earlier.settings !== spec.settings) return 'its settings or its columns have changed';
  if (hasChanged(earlier.conversions, spec.conversions))
    return 'colcodec has converted some of its values, or put them back';
  const reshaped =
    hasChanged(earlier.shape, spec.shape) || (dryRun && plan.changes.some(({ followed }) => followed));
  return reshaped || !sameKeyOrder(earlier.keyOrder, spec.keyOrder)
    ? 'the source or the target has been altered or rebuilt'
    : undefined;
}

function sayUnfilled(run: TableRun, earlier: CopySpec, spec: CopySpec): void {
  const { table } = run.plan.to;
  for (const { name, sql: column, generated } of table.columns) {
    if (
      generated ||
      isSwapColumn(name) ||
      spec.filled?.includes(name) ||
      earlier.filled?.includes(name) === false
    )
      continue;
    warn(
      run,
      'SCHEMA_CHANGE',
      `${table.name}.${name} no longer has a source, and keeps its old values. To remove them: ALTER TABLE ${table.sql.parts[0]} DROP COLUMN ${column.parts[0]};`,
    );
  }
}

/** Undefined if another run has meanwhile begun a job. */
function recordJob(
  { context, ledger, plan }: TableRun,
  previous: CopyJob | undefined,
  spec: CopySpec,
  ranges: Range[],
): Promise<CopyJob | undefined> {
  return context.persist(() =>
    ledger.exclusive(async (session) => {
      const latest = await latestCopyJob(session, ledger, plan);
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

export async function beginJob(run: TableRun, full: boolean): Promise<BegunJob> {
  const { context, plan, dryRun } = run;
  const { name, from, to, settings, shape } = plan;
  const filled = plan.mappings.map((mapping) => mapping.to.name);
  const convertedBy = (direction: Direction): string[] =>
    plan.mappings.filter(({ recipe }) => recipe?.direction === direction).map((mapping) => mapping.to.name);
  const converted = { encode: convertedBy('encode'), decode: convertedBy('decode') };
  const identity: CopySpec = {
    ...keySpecOf(from),
    name,
    from: from.table.name,
    settings,
    shape,
    filled,
    converted,
    conversions: run.conversions,
  };
  for (;;) {
    const { latest, ranges: unfinished, lastReject, empty } = await readHistory(run);
    const running = latest?.state === 'running';
    const outdated = latest && whyOutdated(run, latest.spec, identity);
    const emptied = empty && !(running && latest.spec.fresh && !totalOf(unfinished).copied);
    if (running && !outdated && !emptied && !(full && latest.spec.since !== undefined))
      return { job: latest, spec: latest.spec, ranges: unfinished, resumed: true };

    // A later job that has been forgotten took the rejects with it.
    const lostRejects = lastReject === 0 && Boolean(latest?.result?.rejected);
    const earlier = empty || full || lostRejects ? undefined : latest?.spec.watermark;
    const { ranges, ...reach } = await layOutRanges(
      context.control,
      plan,
      outdated ? undefined : earlier,
      lastReject,
    );
    const bare = empty && to.table.indexes.every(({ primary }) => primary);
    const firstLoad = plan.made && (!latest || bare || (running && latest.spec.firstLoad));
    const spec: CopySpec = { ...identity, ...reach, fresh: empty, firstLoad };
    const job = dryRun ? undefined : await recordJob(run, latest, spec, ranges);
    if (!job && !dryRun) continue;

    if (outdated) run.reshaped = true;
    if (latest && !empty && latest.spec.settings !== settings) sayUnfilled(run, latest.spec, spec);
    if (earlier !== undefined && spec.since === undefined) {
      const why = outdated ?? `its cursor has gone back behind the watermark ${earlier}, as after a reload`;
      warn(run, 'FULL_PASS', `Reading all rows of ${from.table.name} for ${to.table.name}, because ${why}.`);
    }
    // In a dry run the rejects stay with the latest job.
    return { job: job ?? (spec.since === undefined ? undefined : latest), spec, ranges, resumed: false };
  }
}

/** Ends the job if it has read all its rows, and returns the number of its rejects. */
export async function endJob(run: TableRun, { id, spec }: CopyJob, done: boolean): Promise<number> {
  const { context, ledger } = run;
  if (done && spec.firstLoad) await copyIndexes(run);
  return context.persist(() =>
    ledger.exclusive(async (session) => {
      // An overlapping run may have closed the job, and handed its rejects on.
      const open =
        (await ledger.jobs.get(session, id))?.result?.rejected ?? (await ledger.rejects.count(session, id));
      if (done) await ledger.jobs.move(session, id, 'running', 'done', { rejected: open });
      return open;
    }),
  );
}
