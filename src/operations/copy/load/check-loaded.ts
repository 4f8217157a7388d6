/** Samples a target table behind the checkpoints of a pass that has just ended. */
import { isEmpty } from '../../../db/reading/keys.js';
import { Reader } from '../../../db/reading/reader.js';
import type { Session } from '../../../db/session.js';
import { ColcodecError } from '../../../errors.js';
import type { Counts, RowCount } from '../../../ledger/counts.js';
import { type Range, totalOf, wholeSpans } from '../../../ledger/ranges.js';
import type { CopyJob } from '../kind.js';
import { accepted, convertRows, readAcross } from '../rows.js';
import type { TableRun } from '../table-run.js';
import type { Pass } from './next-pass.js';
import { upserterFor } from './write-rows.js';

const SAMPLE = { rows: 8, bytes: 2 ** 18 };

const hasRows = ({ copied, unchanged }: Counts<RowCount>): boolean => Boolean(copied || unchanged);

/** A live source explains that a row differs or is missing. It does not explain that a range's first rows all are. */
async function lacksRange({ plan }: TableRun, session: Session, ranges: Range[]): Promise<boolean> {
  const reader = new Reader(plan.source.dialect, plan.from);
  const batch = { session, careful: false, budget: SAMPLE };
  for (const [i, span] of wholeSpans(ranges).entries()) {
    const { counts } = ranges[i];
    if (!hasRows(counts) || counts.rejected) continue;
    const page = await readAcross(plan, 'source', session, (own) => reader.page(own, span, SAMPLE));
    const rows = accepted(convertRows(plan, page.rows));
    if (rows.length === SAMPLE.rows && (await upserterFor(plan).lookUp(batch, rows)).size === 0) return true;
  }
  return false;
}

export async function checkLoaded(
  run: TableRun,
  job: CopyJob,
  ranges: Range[],
  { resumes }: Pass,
): Promise<void> {
  const { context, ledger, plan } = run;
  const { table } = plan.to;
  // A trigger may turn rows away, or send them elsewhere.
  if (!hasRows(totalOf(ranges)) || plan.facts.triggers.length > 0) return;
  const isByRanges = plan.mode === 'upsert' && job.spec.since === undefined;
  const isLost = await context.control.read(
    plan.target,
    async (session) => (await isEmpty(session, table)) || (isByRanges && lacksRange(run, session, ranges)),
  );
  if (!isLost) return;
  if (!resumes || plan.mode === 'replace')
    throw new ColcodecError(
      'TABLE_CHANGED',
      `${table.name} lacks rows that it had a moment ago: it may have been emptied or restored. Run the copy again with --full.`,
    );
  // The source may have got those rows since. Without a watermark, the pass that follows reads all rows in either case.
  run.lacksRows = true;
  await context.write((session) =>
    ledger.jobs.saveSpec(session, { ...job, spec: { ...job.spec, watermark: undefined } }),
  );
  context.control.warn(
    'FULL_PASS',
    `Reading all rows of ${plan.from.table.name} for ${table.name}, because it lacks many of those that an earlier run had passed.`,
  );
}
