/** `swap start`: checks the table, says what will happen, and begins or resumes the job. */
import type { z } from 'zod';
import type { SwapParts } from '../../db/dialect/swapping.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Session } from '../../db/session.js';
import { orEarlyEnd } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import type { Notice } from '../../events.js';
import { unfinishedConflict } from '../../history/commands.js';
import { checkOneLedger, wholeHistory } from '../../history/look-up/ledgers.js';
import { jobForRequest } from '../../history/rules/requests.js';
import { Context } from '../../jobs/context.js';
import type { Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { tagFor, type SwapJob } from '../../ledger/swap-names.js';
import { publishedLedger, publishedTables } from '../../plan/checks/published.js';
import { alterRightNotices } from '../../plan/checks/table.js';
import { addColumnNotice } from '../../plan/conversion.js';
import { checkMediaTypesEmpty } from '../../plan/media-type.js';
import { optionsOf, parseOptions, TABLE_OPTIONS } from '../../plan/options/parse.js';
import { name } from '../../plan/options/schemas.js';
import { makeRecipe } from '../../plan/recipe.js';
import { backfill } from './backfill.js';
import { alterNotices, checkSwappable, publishedShadow, triggerNotices } from './checks.js';
import { planSwap, swapPartsOf } from './plan.js';
import { bareResult, placeOf, swapResult, type Swap, type SwapResult } from './shared.js';

export const startOptions = optionsOf(
  ...TABLE_OPTIONS,
  'direction',
  'type',
  'mediaTypeInto',
  'dryRun',
  'again',
  'onServer',
  'allowSideEffects',
).extend({ column: name });
export type SwapStartOptions = z.input<typeof startOptions>;

type SwapPlan = Awaited<ReturnType<typeof planSwap>>;

/** The job that this plan would become, with the number that it is likely to get. */
async function draftJob(
  session: Session,
  ledger: Ledger,
  { db, table, spec }: SwapPlan,
): Promise<Pick<SwapJob, 'id' | 'table' | 'spec'>> {
  const lastJob = ledger.exists ? ((await ledger.jobs.all(session))[0]?.id ?? 0) : 0;
  const tag = tagFor(await db.dialect.swapping.takenNames(session, table), lastJob);
  return { id: lastJob + 1, table, spec: { ...spec, tag } };
}

async function noticesFor(session: Session, ledger: Ledger, parts: SwapParts): Promise<Notice[]> {
  const { dialect } = ledger.db;
  const { table } = parts.target;
  const forLedger = await publishedLedger(session, ledger);
  const coversLog = forLedger.length > 0 && ledger.schema === table.schema;
  return [
    ...alterNotices(dialect, parts),
    ...(await triggerNotices(dialect, session, table)),
    ...forLedger,
    ...(coversLog ? [] : await publishedTables(dialect, session, table.schema, parts.names.log)),
    ...(await publishedShadow(dialect, session, parts)),
  ];
}

/**
 * Adds a shadow column and triggers, backfills it and catches up. Running it again resumes, catches up further, and
 * takes in any change to the table.
 */
export async function startSwap(knex: KnexInstance, options: SwapStartOptions): Promise<SwapResult> {
  const settings = parseOptions(startOptions, options);
  const recipe = makeRecipe(settings.direction, settings);
  const context = await Context.open(knex, settings);
  const { db } = context;

  const announce = (notices: Notice[]): void => notices.forEach((notice) => settings.onNotice?.(notice));
  let swap: Swap | undefined;

  async function check(session: Session, job: Parameters<typeof swapPartsOf>[2]): Promise<SwapParts> {
    const parts = await swapPartsOf(db, session, job);
    await checkSwappable(db.dialect, session, parts);
    if (db.borrowed && parts.indexes.length > 0)
      throw new ColcodecError(
        'UNSUPPORTED',
        `Index ${parts.indexes[0].name} cannot be built inside a transaction. Run the swap outside it.`,
      );
    return parts;
  }

  const status = await orEarlyEnd<'done'>(async () => {
    const plan = await context.read((session) =>
      planSwap(db, session, recipe, { ...settings, column: [settings.column] }),
    );
    const ledger = await context.findLedger(plan.table.schema, plan.table);
    await context.read((session) => checkOneLedger(db.dialect, session, ledger.schema, plan.table));
    const find = (jobs: Job[]): SwapJob | undefined => {
      const found = jobForRequest(jobs, {
        kind: 'swap',
        spec: plan.spec,
        again: settings.again,
      }) as SwapJob | undefined;
      if (
        found &&
        found.state !== 'done' &&
        (found.state === 'exchanged' || found.spec.type !== plan.spec.type)
      )
        throw unfinishedConflict(found);
      return found;
    };
    let job = find(await context.jobsOn(ledger, plan.table));
    if (job) {
      const resumed = job;
      if (job.state !== 'done') await context.read((session) => check(session, resumed));
    } else {
      const { table, mediaTypes } = plan;
      await context.read((session) => checkMediaTypesEmpty(db.dialect, session, table, mediaTypes));
      if (mediaTypes?.exists === false) announce([addColumnNotice(table, mediaTypes.column.name)]);
      const draft = await context.read((session) => draftJob(session, ledger, plan));
      announce(
        await context.read(async (session) => noticesFor(session, ledger, await check(session, draft))),
      );
      if (settings.dryRun) {
        announce(await context.read((session) => alterRightNotices(db.dialect, session, table)));
        return 'done';
      }
      await context.persist(() => ledger.create());
      const begun = (job = await context.persist(() =>
        ledger.exclusive(
          async (session) =>
            find(await wholeHistory(session, ledger, plan.table)) ??
            ledger.jobs.add(session, {
              kind: 'swap',
              table: plan.table,
              state: 'preparing',
              spec: draft.spec,
            }),
        ),
      ));
      // What was said of the shadow named it by the wrong number.
      if (begun.id !== draft.id)
        announce(
          await context.read(async (session) =>
            publishedShadow(db.dialect, session, await swapPartsOf(db, session, begun)),
          ),
        );
    }
    const current = (swap = { context, ledger, job });
    if (job.state === 'done' || settings.dryRun) return 'done';
    await context.persist(() => ledger.create());
    await context.underJob(job.id, `filling a shadow of ${placeOf(current)}`, () =>
      backfill(current, settings),
    );
    return 'done';
  });
  return swap ? swapResult(swap, status) : bareResult(status);
}
