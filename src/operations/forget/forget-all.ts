/** Forgets many jobs at once, and with `--all --purge` removes the ledger. */
import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { afterWrites } from '../../errors.js';
import { untilUnbroken } from '../../jobs/closing.js';
import { Context } from '../../jobs/context.js';
import { checkEach } from '../../jobs/tables.js';
import { columnJobs } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';
import {
  FORGET_OPTIONS,
  type ForgottenJob,
  type JobInLedger,
  type ForgetSettings,
  checkForget,
  forgetChecked,
  spaceAfter,
  tablesOf,
} from './forget-job.js';
import { checkMayRebuild, type TableSpace } from './space.js';

const forgetAllOptions = optionsOf(...FORGET_OPTIONS);
export type ForgetAllOptions = z.input<typeof forgetAllOptions>;

export interface ForgetManyResult {
  status: 'forgotten';
  jobs: ForgottenJob[];
  /** The ledger's tables are gone. */
  ledgerRemoved: boolean;
  space: TableSpace[];
}

function checkAll(context: Context, all: JobInLedger[], settings: ForgetSettings): Promise<void> {
  return checkEach(all, async (found) => {
    await context.checkDamage(found.ledger, found.job.table);
    await checkForget(context, found, settings);
  });
}

/** None is forgotten unless all can be. A job that is forgotten already counts only for `purge`, and for its table's space. */
export async function forgetMany(
  context: Context,
  all: JobInLedger[],
  settings: ForgetSettings,
): Promise<ForgetManyResult> {
  const due = all.filter(({ job }) => settings.purge || job.state !== 'forgotten');
  await checkAll(context, due, settings);
  if (settings.reclaim) await checkMayRebuild(context, tablesOf(all));
  async function forgetEach(): Promise<ForgetManyResult> {
    const jobs = [];
    for (const found of due) jobs.push(await forgetChecked(context, found, settings));
    return {
      status: 'forgotten',
      jobs,
      ledgerRemoved: false,
      space: await spaceAfter(context, all, settings.reclaim),
    };
  }
  return afterWrites(forgetEach());
}

/** Each conversion is forgotten first, which checks it again under its lock, and stops any process that is at work on it. */
async function removeLedger(
  context: Context,
  ledger: Ledger,
  all: JobInLedger[],
  { force, reclaim }: ForgetSettings,
): Promise<ForgetManyResult> {
  const jobs: ForgottenJob[] = [];
  for (const { job } of all) {
    const isDue = columnJobs([job]).length > 0 && job.state !== 'forgotten';
    const { droppedColumn } = isDue
      ? await forgetChecked(context, { ledger, job }, { force, purge: false })
      : {};
    jobs.push({
      job: String(job.id),
      status: 'forgotten',
      table: job.table.name,
      droppedColumn,
      remembered: false,
    });
  }
  const newest = all.at(-1)?.job.id ?? 0;
  await untilUnbroken(context, () => context.persist(() => ledger.remove(newest)));
  return { status: 'forgotten', jobs, ledgerRemoved: true, space: await spaceAfter(context, all, reclaim) };
}

/** Forgets every job of the ledger, or with `schema` those on that schema's tables. With `purge`, a ledger that has no other job is removed. */
export async function forgetAll(
  knex: KnexInstance,
  options: ForgetAllOptions = {},
): Promise<ForgetManyResult> {
  const settings = parseOptions(forgetAllOptions, options);
  const { schema, purge } = settings;
  const context = await Context.forLedger(knex, options);
  const ledger = await context.findLedger(schema);
  const stored = ledger.exists ? await context.read((session) => ledger.jobs.withForgotten(session)) : [];
  const all = stored
    .filter((job) => schema === undefined || job.table.schema === schema)
    .reverse()
    .map((job) => ({ ledger, job }));
  if (!purge || all.length < stored.length) return forgetMany(context, all, settings);
  await checkAll(context, all, settings);
  if (settings.reclaim) await checkMayRebuild(context, tablesOf(all));
  return afterWrites(removeLedger(context, ledger, all, settings));
}
