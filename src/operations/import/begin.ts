/** Resumes an import's unfinished job if its work still holds, or else begins a new one. */
import { isEmpty } from '../../db/reading/keys.js';
import { namesOf, WHOLE_SPAN } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { absolute } from '../../files/location.js';
import type { RecordSource } from '../../files/source.js';
import type { Context } from '../../jobs/context.js';
import { addJob, JobRecord } from '../../jobs/record.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { newRange, type Range } from '../../ledger/ranges.js';
import type { ImportSpec } from '../../ledger/specs.js';
import { keySpecOf } from '../../plan/checks/key.js';
import { flagsFor } from '../../plan/options/command-line.js';
import { digestOfRow, FILE_CHECKPOINTS } from './checkpoint.js';
import type { ImportPlan, ImportSettings } from './plan.js';

type ImportJob = JobOf<'import'>;

export const wholeOf = ({ count }: RecordSource): Range => newRange(0, WHOLE_SPAN, count);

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
    columns: namesOf(source.columns),
    digest: source.digest,
    flags: flagsFor(Object.fromEntries(READING_OPTIONS.map((name) => [name, settings[name]]))),
  };

  async function whyNotResume(session: Session, { id, spec }: ImportJob): Promise<string | undefined> {
    if (spec.digest !== wanted.digest) return `${settings.from} has changed`;
    const how = ({ flags, columns, key, keyOrder }: typeof wanted): string =>
      JSON.stringify([flags, columns, key, keyOrder]);
    if (how(spec) !== how(wanted)) return "the options or the table's columns have changed";
    // The lock waits for another process's batch, so that the checkpoint and the table are seen at one moment.
    const last = FILE_CHECKPOINTS.read(await new JobRecord(ledger, id).hold(session)).lastWritten;
    return !last || last.digest === (await digestOfRow(session, plan, source.columns, last.key))
      ? undefined
      : `the row that it wrote last in ${table.name} is changed or gone`;
  }

  const { notice, ...begun } = await context.exclusive(ledger, async (session) => {
    const unfinished = (await ledger.jobs.onTable(session, table)).find(
      (job): job is ImportJob =>
        job.kind === 'import' && job.spec.from === wanted.from && job.state === 'running',
    );
    const reason = unfinished && (await whyNotResume(session, unfinished));
    if (unfinished) {
      const record = new JobRecord(ledger, unfinished.id);
      if (!reason) return { job: unfinished, ranges: await record.ranges(session) };
      await record.transition(session, 'supersede');
    }
    const [spec, ranges] = [{ ...wanted, fresh: await isEmpty(session, table) }, [wholeOf(source)]];
    const notice =
      unfinished &&
      `Job ${unfinished.id} is not resumed, because ${reason} since. Its rows stay, and the import starts over.`;
    return { job: await addJob(session, ledger, { kind: 'import', table, spec }, ranges), ranges, notice };
  });
  if (notice) context.control.inform('FILE', notice);
  return begun;
}
