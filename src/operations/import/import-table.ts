import { Database } from '../../db/database.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { memoryCheckpoints, storedCheckpoints } from '../../engine/checkpoints.js';
import { Control, EndedEarly, orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { runBatches, type LoopResult } from '../../engine/loop.js';
import { Template } from '../../files/folder/template.js';
import type { Note } from '../../files/source.js';
import { checkNotConverting } from '../../history/rules/loads.js';
import { Context } from '../../jobs/context.js';
import type { Ledger } from '../../ledger/ledger.js';
import { publishedLedger } from '../../plan/checks/published.js';
import { parseOptions } from '../../plan/options/parse.js';
import { makeRecipe } from '../../plan/recipe.js';
import { Pipeline } from '../../values/pipeline.js';
import { beginImport, isEmpty, wholeOf } from './begin.js';
import { checkLooksLikeBase64 } from './check-codec.js';
import { openSource } from './open-source.js';
import { PageReader } from './page-reader.js';
import {
  importOptions,
  planImport,
  type ImportOptions,
  type ImportPlan,
  type ImportSettings,
} from './plan.js';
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

type Run = LoopResult & { job?: number };

async function dryRun(
  context: Context,
  plan: ImportPlan,
  pages: PageReader,
  settings: ImportSettings,
): Promise<Run> {
  const fresh = await context.read((session) => isEmpty(session, plan));
  return runBatches(context.control, {
    checkpoints: memoryCheckpoints(plan.db, 'read', [wholeOf(pages.source)]),
    step: importStep(plan, pages, { fresh, settings }),
    table: plan.target.table.name,
    severalPages: true,
  });
}

async function advanceSequences({ db, control, write }: Context, { target }: ImportPlan): Promise<void> {
  for (const name of await write((session) => db.dialect.copying.advanceSequences(session, target.table))) {
    const message = `This account may not advance the sequence ${name}, so an insert into ${target.table.name} may collide with an imported row. Grant it SELECT and UPDATE on the sequence.`;
    control.settings.onNotice?.({ code: 'NOT_CARRIED', message });
  }
}

async function run(
  context: Context,
  ledger: Ledger,
  plan: ImportPlan,
  pages: PageReader,
  settings: ImportSettings,
): Promise<Run> {
  const { table } = plan.target;
  await context.persist(() => ledger.create());
  const { job, ranges } = await beginImport(context, ledger, plan, pages.source, settings);
  return context.underJob(
    job.id,
    `${ranges[0].after ? 'resuming the import of' : 'importing'} ${settings.from} into ${table.name}`,
    async () => {
      const { status, counts } = await runBatches(context.control, {
        checkpoints: storedCheckpoints(ledger, plan.db, job.id, 'run', ranges),
        step: importStep(plan, pages, { fresh: job.spec.fresh, settings }, { ledger, job: job.id }),
        table: table.name,
        severalPages: true,
      });
      if (counts.imported) await advanceSequences(context, plan);
      if (status === 'done') {
        const result = { rejected: counts.rejected ?? 0 };
        await context.persist(() =>
          ledger.exclusive((session) => ledger.jobs.move(session, job.id, 'running', 'done', result)),
        );
      }
      return { job: job.id, status, counts };
    },
  );
}

/** Upserts the records of a file, or the files of a folder, by key. The same call resumes it. */
export async function importTable(knex: KnexInstance, options: ImportOptions): Promise<ImportResult> {
  const settings = parseOptions(importOptions, options);
  const context = new Context((await Database.open(knex)).inUtc(), new Control({ ...settings, workers: 1 }));
  const noted = new Set<string>();
  const note: Note = (topic, message) => {
    if (!noted.has(topic)) settings.onNotice?.({ code: 'FILE', message });
    noted.add(topic);
  };

  const result = await orEarlyEnd(async () => {
    const plan = await context.read((session) => planImport(context.db, session, settings, note));
    const source = await openSource(plan, settings, note).catch((error: unknown) => {
      throw settings.signal?.aborted ? new EndedEarly('interrupted') : error;
    });
    const pages = new PageReader(plan, source);
    try {
      if (!(plan.from instanceof Template) && settings.codec === undefined)
        await checkLooksLikeBase64(source);
      const ledger = await context.findLedger(plan.target.table.schema, plan.target.table);
      if (settings.encode) {
        const [jobs, { name }] = [
          await context.jobsOn(ledger, plan.target.table),
          source.columns[source.columns.length - 1],
        ];
        checkNotConverting(jobs, name, Pipeline.of(makeRecipe('encode', settings)));
      }
      for (const notice of await context.read((session) => publishedLedger(session, ledger)))
        settings.onNotice?.(notice);
      return await (settings.dryRun
        ? dryRun(context, plan, pages, settings)
        : run(context, ledger, plan, pages, settings));
    } finally {
      await pages.settle();
      source.close();
    }
  });
  const { job, status, counts }: Run = typeof result === 'string' ? { status: result, counts: {} } : result;
  const { imported = 0, unchanged = 0, rejected = 0 } = counts;
  return {
    job: job === undefined ? null : String(job),
    status,
    imported,
    unchanged,
    rejected,
    dryRun: settings.dryRun,
  };
}
