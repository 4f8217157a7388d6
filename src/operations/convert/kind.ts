import { nextCommand } from '../../history/commands.js';
import type { JobKind } from '../../jobs/kind.js';
import { hasEnded, type JobOf } from '../../ledger/jobs.js';
import { totalOf } from '../../ledger/ranges.js';
import { plural } from '../../plural.js';

export const convertKind: JobKind<JobOf<'convert'>> = {
  details: ({ spec: { columns, into } }) => ({ columns, into }),
  nextCommand,
  whyNoUndo: 'It took no value out of its target, and its source is unchanged',

  async lossIfForgotten(job, ledger, session) {
    const { into } = job.spec;
    if (!into && !hasEnded(job) && totalOf(await ledger.ranges.list(session, job.id)).converted)
      return 'it is unfinished. Finish it or undo it. --force would leave the column partly converted, with no way to undo that';
    const { kept, nulled } = await ledger.undo.countValues(session, job.id);
    const [count, fate] = into ? [kept, `took out of ${into.join(', ')}`] : [nulled, 'set to NULL'];
    if (count === 0) return undefined;
    return `its records hold the only copy of ${plural(count, 'value')} that it ${fate}, which undo puts back. --force would drop that copy for good`;
  },

  isRemembered: () => true,
};
