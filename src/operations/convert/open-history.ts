/** Picks the jobs whose fingerprints an in-place conversion must consult. */
import type { Session } from '../../db/session.js';
import { History } from '../../history/look-up/cell-history.js';
import { canConsult, isObsolete, namedColumns, type EarlierJob } from '../../history/rules/comparable.js';
import { isReversed, sameDirection, sameResults } from '../../history/rules/requests.js';
import { looksAsLeft } from '../../history/sampling/in-place.js';
import { stands, type ColumnJob } from '../../ledger/jobs.js';
import { notAsLeft } from './begin.js';
import { isOnTable, renamedColumns } from './renamed-jobs.js';
import type { Run } from './run.js';

/** Newest first. An undone job counts, since a restore can bring its values back. */
async function earlierJobs(
  session: Session,
  run: Run,
  wanted: (job: ColumnJob) => boolean,
): Promise<EarlierJob[]> {
  const { ledger, plan, settings } = run;
  const all = await ledger.jobs.conversions(session);
  const standing = all.filter((job) => stands(job) && isOnTable(plan, job));
  const renamedOf = renamedColumns(session, run);
  const found: EarlierJob[] = [];
  for (const job of all.filter((each) => !each.spec.into && wanted(each) && !isObsolete(all, each))) {
    const { spelling, columns, recipe } = job.spec;
    const named = (isOnTable(plan, job) && canConsult(plan, job) ? namedColumns(plan, job) : []).filter(
      // Format 1's filter would go on passing new values, long after its own are gone.
      ([, column]) => spelling || !isReversed(job, columns[column], standing),
    );
    const renamed = stands(job) && sameDirection(job.spec, plan.spec) ? await renamedOf(job) : [];
    if (renamed === 'unknown') {
      settings.onNotice?.({
        level: 'warn',
        code: 'HISTORY',
        message: `Job ${job.id} ${recipe.direction}d ${job.table.name}.${columns.join(', ')}, which is gone. If these are its values under a new name, they cannot be recognised, and are ${recipe.direction}d a second time.`,
      });
    }
    const matches = [...named, ...(renamed === 'unknown' ? [] : renamed)];
    if (matches.length > 0)
      found.push({ job, columns: matches, current: stands(job) && matches.length === named.length });
  }
  return found.slice(0, found.findLastIndex(({ job }) => sameDirection(job.spec, plan.spec)) + 1);
}

/** The jobs whose cells a run must skip: those other than `own`, and only later ones if that converts again. */
export async function jobsToConsult(run: Run, own?: ColumnJob): Promise<EarlierJob[]> {
  const { context, ledger, plan, settings } = run;
  // Format 1 did not record --again, and allowed no overlap without it.
  const again = own ? own.spec.again || !own.spec.spelling : settings.again;
  const wanted = ({ id }: ColumnJob): boolean => id !== own?.id && !(again && id < (own?.id ?? Infinity));
  if (plan.spec.into || !ledger.exists) return [];
  return context.control.read(plan.db, async (session) => {
    const chosen = [];
    for (const each of await earlierJobs(session, run, wanted)) {
      const { job } = each;
      // Format 1's filter passes many values that a restore has put back, which would then be skipped.
      const isLatest = chosen.length === 0 && sameDirection(job.spec, plan.spec);
      if (job.spec.spelling || !isLatest || (await looksAsLeft(session, { ledger, plan, job })))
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
    const tell = (message: string): void => settings.onNotice?.({ level: 'warn', code: 'HISTORY', message });
    if (!sameResults(job.spec, plan.spec))
      tell(`Job ${job.id} had other options. The cells that it converted are skipped, and keep their form.`);
    if (!job.spec.spelling)
      tell(
        `Job ${job.id} is of ledger format 1, so a small value written over one of its cells may be skipped too.`,
      );
  }
  return context.read((session) => History.open(session, ledger, plan, earlier, !settings.dryRun));
}
