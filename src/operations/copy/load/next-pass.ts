/** Finds out what a table's next pass is: its unfinished job, the rows that have changed, or all rows. It only reads. */
import { isEmpty } from '../../../db/reading/keys.js';
import { allOf } from '../../../db/statement-queue.js';
import { hasChanged, sameKeyOrder } from '../../../history/older-formats/adapter.js';
import { sameJson } from '../../../history/rules/relations.js';
import { JobRecord } from '../../../jobs/record.js';
import { totalOf, type Range } from '../../../ledger/ranges.js';
import { keySpecOf } from '../../../plan/checks/key.js';
import type { Recipe } from '../../../values/recipe.js';
import type { CopyJob, CopySpec } from '../kind.js';
import { latestCopyJob } from '../stored-jobs.js';
import type { TableRun } from '../table-run.js';
import { layOutRanges } from './cursor-ranges.js';

export interface Pass {
  spec: CopySpec;
  ranges: Range[];
  /** The table's latest job. The pass is that job, if it `resumes`. */
  latest?: CopyJob;
  resumes: boolean;
  /** Why the latest job's work no longer counts. */
  outdated?: string;
  /** The watermark that it would have gone on from. */
  earlier?: string;
}

function identityOf({ plan, conversions }: TableRun): CopySpec {
  const { name, from, settings, shape, mappings } = plan;
  const load = {
    filled: mappings.map(({ to }) => to.name),
    recipes: mappings.flatMap(({ to, recipe }): [string, Recipe][] => (recipe ? [[to.name, recipe]] : [])),
  };
  return {
    ...keySpecOf(from),
    name,
    from: from.table.name,
    settings,
    shape,
    ...load,
    conversions,
    source: plan.sourceRecord,
  };
}

/** Why the earlier job's work no longer counts, if it does not. */
function whyOutdated({ plan, dryRun }: TableRun, earlier: CopySpec, spec: CopySpec): string | undefined {
  if (earlier.settings !== spec.settings) return 'its settings or its columns have changed';
  if (!sameJson(earlier.key, spec.key)) return 'its key has changed';
  if (hasChanged(earlier.conversions, spec.conversions))
    return 'colcodec has converted some of its values, or put them back';
  const reshaped =
    hasChanged(earlier.shape, spec.shape) || (dryRun && plan.changes.some(({ followed }) => followed));
  return reshaped || !sameKeyOrder(earlier.keyOrder, spec.keyOrder)
    ? 'the source or the target has been altered or rebuilt'
    : undefined;
}

/**
 * With no cursor, only a pass that one snapshot serves from start to end will do. So under a time limit an unfinished
 * pass is begun anew. That happens once, so that a table which never fits still gets all its rows.
 */
function isWorthBeginningAnew({ plan, context }: TableRun, { fresh, secondTry }: CopySpec): boolean {
  const isLimited = context.control.settings.maxRuntimeMs !== undefined;
  return (
    isLimited && plan.mode === 'upsert' && !plan.cursor && plan.source.isSnapshot && !fresh && !secondTry
  );
}

export async function nextPass(run: TableRun, full: boolean): Promise<Pass> {
  const { context, ledger, plan } = run;
  const identity = identityOf(run);
  const { latest, unfinished, lastReject, empty } = await context.read(async (session) => {
    const [job, hasNoRows] = await allOf([
      latestCopyJob(session, ledger, plan),
      !plan.exists || isEmpty(session, plan.to.table),
    ]);
    const record = job && new JobRecord(ledger, job.id);
    return {
      latest: job,
      unfinished: job?.state === 'running' ? await record?.ranges(session) : undefined,
      lastReject: record ? (await record.rejects.ids(session)).lastId : 0,
      empty: hasNoRows,
    };
  });

  const outdated = latest && whyOutdated(run, latest.spec, identity);
  const secondTry = latest && unfinished && isWorthBeginningAnew(run, latest.spec) ? true : undefined;
  if (latest && unfinished && !outdated && !secondTry) {
    const wasEmptied = empty && !(latest.spec.fresh && !totalOf(unfinished).copied);
    if (!wasEmptied && !(full && latest.spec.since !== undefined))
      return { spec: latest.spec, ranges: unfinished, latest, resumes: true };
  }

  // A later job that has been forgotten took the rejects with it.
  const lostRejects = lastReject === 0 && Boolean(latest?.result?.rejected);
  const earlier = empty || full || lostRejects ? undefined : latest?.spec.watermark;
  const { ranges, ...reach } = await layOutRanges(run, outdated ? undefined : earlier, lastReject);
  const bare = empty && plan.to.table.indexes.every(({ primary }) => primary);
  const firstLoad = plan.made && (!latest || bare || (latest.state === 'running' && latest.spec.firstLoad));
  return {
    spec: {
      ...identity,
      ...reach,
      fresh: empty,
      firstLoad,
      secondTry,
      requested: (full && run.full) || undefined,
    },
    ranges,
    latest,
    resumes: false,
    outdated,
    earlier,
  };
}
