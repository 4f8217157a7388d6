import { countRows } from '../../db/reading/keys.js';
import { jobConflict } from '../../errors.js';
import { nextCommand } from '../../history/commands.js';
import type { JobKind } from '../../jobs/kind.js';
import { hasEnded, hasFinished, stands } from '../../ledger/jobs.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { plural } from '../../plural.js';
import { checkNoOnlyCopy, dropOldColumn } from './old-column.js';

export const swapKind: JobKind<SwapJob> = {
  async details(job, _, { db }, session) {
    const log = hasEnded(job)
      ? undefined
      : await db.dialect.catalog.describe(session, namesOfSwap(job).log, job.table.schema);
    return { columns: job.spec.columns, backlog: log && (await countRows(session, log)) };
  },
  nextCommand,
  whyNoUndo: 'Before its exchange, use swap abort; after it, swap in the other direction',

  checkForgettable(job) {
    if (!hasEnded(job))
      throw jobConflict(`Job ${job.id} is a swap under way. Use swap complete or swap abort first.`);
  },

  async lossIfForgotten({ result }) {
    if (!result?.rejected) return undefined;
    return `the old column may hold the only copy of ${plural(result.rejected, 'rejected value')}. --force would drop that copy for good`;
  },

  checkLeftColumn: checkNoOnlyCopy,
  dropLeftColumn: dropOldColumn,
  isRemembered: (job) => stands(job) || hasFinished(job),
};
