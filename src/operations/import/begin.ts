/** Resumes an import's unfinished job if its work still holds, or else begins a new one. */
import type { Session } from '../../db/session.js';
import { sql } from '../../db/sql.js';
import { absolute } from '../../files/location.js';
import type { RecordSource } from '../../files/source.js';
import type { Context } from '../../jobs/context.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { newRange, type Range } from '../../ledger/ranges.js';
import type { ImportSpec } from '../../ledger/specs.js';
import { keySpecOf } from '../../plan/checks/key.js';
import { flagsFor } from '../../plan/options/command-line.js';
import { digestOfRow, unpackCheckpoint } from './checkpoint.js';
import type { ImportPlan, ImportSettings } from './plan.js';

type ImportJob = JobOf<'import'>;

export const wholeOf = ({ count }: RecordSource): Range => newRange(0, { after: null, upto: null }, count);

export const isEmpty = async (session: Session, { target }: ImportPlan): Promise<boolean> =>
  (await session.number(sql`SELECT 1 FROM ${target.table.sql} LIMIT 1`)) === 0;

/** The options that decide how the file is read. A job resumes only with the same, in this order. */
const READING_OPTIONS = [
  'column',
  'key',
  'format',
  'encode',
  'codec',
  'charset',
  'wrap',
  'pad',
  'lower',
  'strict',
  'repair',
  'null',
  'escapeFormulas',
  'maxRecordBytes',
] as const;

export async function beginImport(
  context: Context,
  ledger: Ledger,
  plan: ImportPlan,
  source: RecordSource,
  settings: ImportSettings,
): Promise<{ job: ImportJob; ranges: Range[] }> {
  const { table } = plan.target;
  const wanted: Omit<ImportSpec, 'fresh'> = {
    ...keySpecOf(plan.target),
    from: absolute(settings.from),
    columns: source.columns.map(({ name }) => name),
    digest: source.digest,
    flags: flagsFor(Object.fromEntries(READING_OPTIONS.map((name) => [name, settings[name]]))),
  };

  async function whyNotResume(session: Session, { id, spec }: ImportJob): Promise<string | undefined> {
    if (spec.digest !== wanted.digest) return `${settings.from} has changed`;
    const how = ({ flags, columns, key, keyOrder }: typeof wanted): string =>
      JSON.stringify([flags, columns, key, keyOrder]);
    if (how(spec) !== how(wanted)) return "the options or the table's columns have changed";
    // The lock waits for another process's batch, so that the checkpoint and the table are seen at one moment.
    const { after } = await ledger.ranges.lock(session, id, 0, 'run');
    const last = after && unpackCheckpoint(after).lastWritten;
    return !last || last.digest === (await digestOfRow(session, plan, source.columns, last.key))
      ? undefined
      : `the row that it wrote last in ${table.name} is changed or gone`;
  }

  const { notice, ...begun } = await context.persist(() =>
    ledger.exclusive(async (session) => {
      const unfinished = (await ledger.jobs.onTable(session, table)).find(
        (job): job is ImportJob =>
          job.kind === 'import' && job.spec.from === wanted.from && job.state === 'running',
      );
      const reason = unfinished && (await whyNotResume(session, unfinished));
      if (unfinished && !reason)
        return { job: unfinished, ranges: await ledger.ranges.listToRun(session, unfinished.id) };
      if (unfinished) {
        await ledger.ranges.drop(session, unfinished.id);
        await ledger.rejects.drop(session, unfinished.id);
        await ledger.jobs.move(session, unfinished.id, 'running', 'superseded');
      }
      const spec = { ...wanted, fresh: await isEmpty(session, plan) };
      const job = await ledger.jobs.add(session, { kind: 'import', table, state: 'running', spec });
      const ranges = [wholeOf(source)];
      await ledger.ranges.add(session, job.id, ranges);
      return {
        job,
        ranges,
        notice:
          unfinished &&
          `Job ${unfinished.id} is not resumed, because ${reason} since. Its rows stay, and the import starts over.`,
      };
    }),
  );
  if (notice) settings.onNotice?.({ code: 'FILE', message: notice });
  return begun;
}
