import { History } from '../../cells/history.js';
import { looksAsLeft } from '../../cells/sample.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { sameDirection, sameResults } from '../../plan/checks/history.js';
import { earlierJobs, type EarlierJob } from '../../plan/earlier-jobs.js';
import { notAsLeft } from './begin.js';
import type { Run } from './run.js';

/** The jobs whose cells a run must skip: those other than `own`, and only later ones if that converts again. */
export function jobsToConsult(run: Run, own?: ColumnJob): Promise<EarlierJob[]> {
  const { context, ledger, plan, settings } = run;
  // Format 1 did not record --again, and allowed no overlap without it.
  const again = own ? own.spec.again || !own.spec.spelling : settings.again;
  if (plan.spec.into) return Promise.resolve([]);
  return context.control.read(plan.db, async (session) => {
    const chosen = [];
    for (const each of await earlierJobs(session, ledger, plan)) {
      const { job } = each;
      if (job.id === own?.id || (again && job.id < (own?.id ?? Infinity))) continue;
      // Format 1's filter passes many values that a restore has put back, which would then be skipped.
      const isLatest = chosen.length === 0 && sameDirection(job.spec, plan.spec);
      if (job.spec.spelling || !isLatest || (await looksAsLeft(session, ledger, plan, job)))
        chosen.push(each);
      else if (job.state !== 'forgotten') throw notAsLeft(run, job);
    }
    return chosen;
  });
}

export async function openHistory(
  { context, ledger, plan, settings }: Run,
  earlier: EarlierJob[],
): Promise<History | undefined> {
  if (earlier.length === 0) return undefined;
  for (const { job, current } of earlier) {
    if (!current || !sameDirection(job.spec, plan.spec)) continue;
    const tell = (message: string): void => settings.onNotice?.({ code: 'HISTORY', message });
    if (!sameResults(job.spec, plan.spec))
      tell(`Job ${job.id} had other options. The cells that it converted are skipped, and keep their form.`);
    if (!job.spec.spelling)
      tell(
        `Job ${job.id} is of ledger format 1, so a small value written over one of its cells may be skipped too.`,
      );
  }
  return context.read((session) => History.open(session, ledger, plan, earlier, !settings.dryRun));
}
