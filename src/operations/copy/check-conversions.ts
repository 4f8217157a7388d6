/** Refuses a copy that would convert values twice, by what the history has on both its tables. */
import { jobConflict } from '../../errors.js';
import { sourceChanges } from '../../history/look-up/source-changes.js';
import { hasChanged } from '../../history/older-formats/adapter.js';
import { checkNotConverting, jobRepeatedByLoad } from '../../history/rules/loads.js';
import { Pipeline } from '../../values/pipeline.js';
import { latestCopyJob } from './stored-jobs.js';
import type { TableRun } from './table-run.js';

/** Returns a digest of the conversions of the copy's source columns. */
export async function checkConversions({ context, ledger, plan, full }: TableRun): Promise<string> {
  const { from, to, mappings, ledgers } = plan;
  const converted = mappings.flatMap(({ origin, to: { name }, recipe }) =>
    recipe ? { origin, name, pipeline: Pipeline.of(recipe) } : [],
  );
  for (const { name, pipeline } of converted)
    checkNotConverting((await ledgers.target.conversionsOf(to.table)).jobs, name, pipeline);

  const read = mappings.map(({ origin }) => origin.name);
  const { jobs, digest } = await sourceChanges(context.control, ledgers.source, from.table, read);
  for (const { origin, pipeline } of full ? [] : converted) {
    const repeated = jobRepeatedByLoad(jobs, origin.name, pipeline);
    if (!repeated) continue;
    // An earlier run with --full has allowed just this.
    const latest = await context.read((session) => latestCopyJob(session, ledger, plan));
    if (latest?.spec.settings === plan.settings && !hasChanged(latest.spec.conversions, digest)) break;
    const { verb } = pipeline;
    throw jobConflict(
      `${from.table.name}.${origin.name} holds what job ${repeated.id} of the source has already ${verb}d. Take ${verb} out of the job file. --full would ${verb} those values a second time.`,
    );
  }
  return digest;
}
