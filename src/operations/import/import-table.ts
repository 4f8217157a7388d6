import type { KnexInstance } from '../../db/knex-instance.js';
import { isEmpty } from '../../db/reading/keys.js';
import { inFormat } from '../../engine/checkpoints.js';
import { type EarlyEnd } from '../../engine/control.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import { checkpointsOf, JobRecord } from '../../jobs/record.js';
import { type Counts, figuresOf, type RowCount } from '../../ledger/counts.js';
import type { Job } from '../../ledger/jobs.js';
import type { Range } from '../../ledger/ranges.js';
import { definitionGuard } from '../../plan/checks/definition.js';
import { parseOptions } from '../../plan/options/parse.js';
import { beginImport, wholeOf } from './begin.js';
import { type CheckedImport, checkImport } from './check.js';
import { checkImportHolds, FILE_CHECKPOINTS } from './checkpoint.js';
import type { PageReader } from './page-reader.js';
import { importOptions, type ImportOptions } from './plan.js';
import { importStep } from './step.js';

export interface ImportResult {
  /** Null for a dry run, and for a run that ended before its job began. */
  job: string | null;
  status: 'done' | EarlyEnd;
  /** Records that inserted or updated a row. Counts are for the whole job. */
  imported: number;
  /** Records whose row was already so. */
  unchanged: number;
  /** Records left out, each with a warning. */
  rejected: number;
  dryRun: boolean;
}

/** Upserts the records of a file, or the files of a folder, by key. The same call resumes it. */
export async function importTable(knex: KnexInstance, options: ImportOptions): Promise<ImportResult> {
  const settings = parseOptions(importOptions, options);
  const context = await Context.forFiles(knex, settings);
  const opened: PageReader[] = [];
  let checkedOnce: CheckedImport | undefined;

  const load = (
    { plan, pages }: CheckedImport,
    ranges: Range[],
    fresh: boolean,
    record?: JobRecord,
  ): Promise<LoopResult<RowCount>> =>
    runBatches(context.control, {
      checkpoints: inFormat(checkpointsOf(record, plan.db, ranges), FILE_CHECKPOINTS),
      step: importStep(plan, pages, { fresh, settings }, record),
      table: plan.target.table.name,
      severalPages: true,
      checkDefinition: definitionGuard(plan.db.dialect, {
        table: plan.target.table,
        columns: pages.source.columns,
        isWritten: true,
      }),
    });
  const resultOf = (status: ImportResult['status'], counts: Counts<RowCount>, job?: Job): ImportResult => ({
    job: job ? String(job.id) : null,
    status,
    ...figuresOf(counts, 'imported', 'unchanged', 'rejected'),
    dryRun: settings.dryRun,
  });

  return runJob(context, {
    // The source is opened once, since a pipe cannot be read twice.
    check: async () => (checkedOnce ??= await checkImport(context, settings, opened)),
    async withoutWriting(checked) {
      if (!settings.dryRun) return undefined;
      const fresh = await context.read((session) => isEmpty(session, checked.plan.target.table));
      const { status, counts } = await load(checked, [wholeOf(checked.pages.source)], fresh);
      return resultOf(status, counts);
    },
    dryRun: settings.dryRun,
    async begin(checked) {
      const { ledger, plan, pages } = checked;
      const { job, ranges } = await beginImport(context, ledger, plan, pages.source, settings);
      return { ...checked, job, ranges, record: new JobRecord(ledger, job.id) };
    },
    describe: ({ job, ranges }) =>
      `${ranges[0].after ? 'resuming the import of' : 'importing'} ${settings.from} into ${job.table.name}`,
    run: async (begun) =>
      load(
        begun,
        await context.read((session) => begun.record.ranges(session)),
        begun.job.spec.fresh,
        begun.record,
      ),
    closing: (begun, { status }) =>
      status === 'done'
        ? {
            holds: ([range]) =>
              context.read((session) => checkImportHolds(session, begun, range)).then(() => true),
          }
        : undefined,
    async finish({ ledger, plan, job, record }, { status, counts }) {
      for (const message of counts.imported
        ? await context.advanceSequences(plan.target.table, 'an imported')
        : [])
        context.control.inform('NOT_CARRIED', message);
      if (status === 'done')
        await context.exclusive(ledger, (session) =>
          record.transition(session, 'finish', figuresOf(counts, 'rejected')),
        );
      return resultOf(status, counts, job);
    },
    endedEarly: (status, { begun }) => resultOf(status, {}, begun?.job),
  }).finally(() => opened[0]?.close());
}
