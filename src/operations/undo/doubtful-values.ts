import { Reader } from '../../db/reading/reader.js';
import { requireDone } from '../../engine/loop.js';
import { jobConflict } from '../../errors.js';
import type { Warning } from '../../events.js';
import { jobCommand } from '../../history/commands.js';
import type { Reversal } from '../../history/look-up/reversal.js';
import type { Context } from '../../jobs/context.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { describePlace } from '../../place.js';
import { plural } from '../../plural.js';
import { readAll } from '../../rows/read-all.js';
import { warningAt } from '../../rows/warnings.js';
import { HOW_TO_FORCE } from './survey-target.js';

/** Refuses to turn back a job with a filter if that might convert a value which is still in the old form. It reads every row. */
export async function checkNoDoubtfulValues(
  { control }: Context,
  job: ColumnJob,
  reversal: Reversal,
): Promise<void> {
  if (!reversal.mayDoubt) return;
  const { db, source, destination } = reversal.plan;
  const [column] = job.spec.columns;
  const problem = {
    code: 'CHANGED',
    message: `it meets the where of job ${job.id} now, and may be in either form`,
  } as const;
  let example: Warning | undefined;
  const reader = new Reader(db.dialect, { ...source, filter: undefined });
  const result = await readAll(control, db, reader, async (rows, { session }) => {
    const { doubtful } = await reversal.decisionsFor(session, rows);
    const warnings = doubtful.map(({ key }) => warningAt(destination, key, column, problem));
    example ??= warnings[0];
    return { warnings, counts: { doubtful: warnings.length } };
  });
  const { counts } = requireDone(result);
  if (!example) return;
  const putBack =
    job.state === 'forgotten' ? '' : ` Or put back only what the job wrote: ${jobCommand('undo', job)}`;
  throw jobConflict(
    `Job ${job.id} never saw ${plural(counts.doubtful ?? 0, 'value')} of ${job.table.name}.${column} that its where takes now, such as at ${describePlace({ key: example.key })}. ` +
      `If the application wrote them in the new form, ${HOW_TO_FORCE}. That would spoil any in the old form, so first take their rows out of the condition.${putBack}`,
  );
}
