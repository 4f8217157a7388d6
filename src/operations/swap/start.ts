/** `swap start`: checks the table, says what will happen, and begins or resumes the job. */
import type { z } from 'zod';
import type { Database } from '../../db/database.js';
import type { SwapParts } from '../../db/dialect/swapping.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { KeyReader } from '../../db/reading/key-reader.js';
import { namesOf, type Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { checkKeyOrder } from '../../engine/key-order.js';
import { jobConflict, unsupported } from '../../errors.js';
import type { Notice } from '../../events.js';
import { unfinishedConflict } from '../../history/commands.js';
import { pastOf } from '../../history/look-up/earlier-jobs.js';
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { pipelineOf } from '../../history/rules/relations.js';
import { jobForRequest } from '../../history/rules/requests.js';
import { formerFormOf } from '../../history/sampling/former-form.js';
import { type JobView, standingOf, unknownStanding, viewOfJobs } from '../../history/sampling/standing.js';
import { checkDryRunSettings } from '../../jobs/columns/forecast.js';
import { type PlanMembership, membershipSpec } from '../../jobs/columns/membership.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import type { Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { type SwapJob, tagFor } from '../../ledger/swap-names.js';
import { publishedLedger, publishedTables } from '../../plan/checks/published.js';
import { alterRightNotices } from '../../plan/checks/table.js';
import { typeOf, typeSpec } from '../../plan/checks/type.js';
import { addColumnNotice, type Plan } from '../../plan/conversion.js';
import { DIRECTION_OR_FORMS, optionsOf, parseOptions, TABLE_OPTIONS } from '../../plan/options/parse.js';
import { name } from '../../plan/options/schemas.js';
import { makeRecipe, verbOf } from '../../plan/recipe.js';
import type { Recipe } from '../../values/recipe.js';
import { backfill } from './backfill.js';
import { alterNotices, checkSwappable, publishedShadow, triggerNotices } from './checks.js';
import { holdsEarlierMediaTypes } from './media-types.js';
import { planSwap, swapPartsOf } from './plan.js';
import { shadowHolds } from './proof.js';
import { rehearse } from './rehearsal.js';
import { checkNotItsOwnShadow, warnOfLeftovers } from './restored.js';
import { swapEndedEarly, swapResult, type SwapResult } from './result.js';
import { placeOf, type Swap, swapOf } from './steps.js';

export const startOptions = optionsOf(
  ...TABLE_OPTIONS,
  'type',
  'mediaTypeInto',
  'dryRun',
  'sql',
  'show',
  'again',
  'onServer',
  'allowSideEffects',
).extend({ column: name, ...DIRECTION_OR_FORMS });
export type SwapStartOptions = z.input<typeof startOptions>;

/** One call of `swap start`, or one entry of a plan. */
export interface SwapRequest extends PlanMembership {
  context: Context;
  settings: z.output<typeof startOptions>;
  recipe: Recipe;
  /** For a check or a dry run: how many other jobs are to begin first. */
  jobsBefore?: number;
}

type SwapPlan = Awaited<ReturnType<typeof planSwap>>;
type Draft = Pick<SwapJob, 'id' | 'spec'> & { table: Table };

/** The job that this plan would become, with the number that it is likely to get. */
async function draftJob(
  session: Session,
  ledger: Ledger,
  { db, table, spec }: SwapPlan,
  jobsBefore = 0,
): Promise<Draft> {
  const lastJob = ledger.exists ? await ledger.jobs.lastId(session) : 0;
  const tag = tagFor(await db.dialect.swapping.takenNames(session, table), lastJob);
  return { id: lastJob + jobsBefore + 1, table, spec: { ...spec, tag } };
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

async function checkedParts(db: Database, session: Session, job: Draft | SwapJob): Promise<SwapParts> {
  const parts = await swapPartsOf(db, session, job);
  await checkSwappable(db.dialect, session, parts);
  if (db.borrowed && parts.indexes.length > 0)
    throw unsupported(
      `Index ${parts.indexes[0].name} cannot be built inside a transaction. Run the swap outside it.`,
    );
  return parts;
}

/** Encoded text must compare by its bytes. For other text that is a change which the application may notice. */
function warnOfCollation(control: Control, { codec }: Recipe, { target, column, shadow }: SwapParts): void {
  if (
    codec !== 'charset' ||
    !shadow.collation?.endsWith('_bin') ||
    column.collation?.endsWith('_bin') !== false
  )
    return;
  control.warn(
    'SWAP',
    `${target.table.name}.${column.name} becomes ${typeOf(shadow)}, in which case and accents count. To choose otherwise, give --type with COLLATE.`,
  );
}

/** The swap that the command resumes or reports. */
function knownSwap(jobs: Job[], { spec }: Draft | SwapPlan, again: boolean): SwapJob | undefined {
  const found = jobForRequest(jobs, { kind: 'swap', spec, again }) as SwapJob | undefined;
  if (found && found.state !== 'done' && (found.state === 'exchanged' || found.spec.type !== spec.type))
    throw unfinishedConflict(found);
  return found;
}

export type CheckedStart = { ledger: Ledger; view: JobView; plan: Plan; parts?: SwapParts } & (
  { known: Swap; draft?: undefined } | { known?: undefined; draft: Draft }
);

export async function checkStart(request: SwapRequest): Promise<CheckedStart> {
  const { context, recipe, settings } = request;
  const { db, control, read } = context;
  const plan = await read((session) =>
    planSwap(db, session, recipe, { ...settings, column: [settings.column] }),
  );
  const { table, mediaTypes } = plan;
  const ledger = await context.findLedger(table.schema, table);
  const jobs = await read((session) => wholeHistory(session, ledger, table));
  const view = await control.read(plan.db, (session) => viewOfJobs(session, { ledger, plan }, jobs, false));
  const job = knownSwap(view(jobs), plan, settings.again);
  const current =
    job && job.state !== 'done' ? await read((session) => checkedParts(db, session, job)) : undefined;
  if (
    job?.state === 'done' &&
    (await control.read(plan.db, (session) => standingOf(session, { ledger, plan }, job))) !== 'holds'
  )
    throw unknownStanding(plan, job);
  const [{ source, target }] = plan.pairs;
  if (job?.state === 'done' && settings.type !== undefined && typeSpec(source) !== typeSpec(target))
    throw jobConflict(
      `Job ${job.id} has already ${pipelineOf(job).verb}d ${table.name}.${source.name}, and it is ${source.type} now. A swap that converts nothing cannot give it another type.`,
    );
  if (job && job.state !== 'done') await checkNotItsOwnShadow(control, { ledger, plan }, job);
  if (job) return { ledger, view, plan, parts: current, known: swapOf(context, ledger, job) };
  // To the history, a swap is a job that fills another column.
  const filling = { ...plan, spec: { ...plan.spec, into: namesOf(plan.destination.columns) } };
  await pastOf(control, { ledger, plan: filling }, settings);
  warnOfLeftovers(control, db.dialect, table, jobs);
  await checkKeyOrder(plan.db, new KeyReader(db.dialect, plan.source), control);
  const keepsMediaTypes = await read((session) => holdsEarlierMediaTypes(session, plan, jobs));
  if (mediaTypes?.exists === false) control.announce([addColumnNotice(table, mediaTypes.column.name)]);
  const former = await control.read(plan.db, (session) => formerFormOf(session, plan));
  const spec = {
    ...plan.spec,
    ...membershipSpec(request),
    former,
    keepsMediaTypes: keepsMediaTypes || undefined,
  };
  const draft = await read((session) => draftJob(session, ledger, { ...plan, spec }, request.jobsBefore));
  const parts = await read((session) => checkedParts(db, session, draft));
  control.announce(await read((session) => noticesFor(session, ledger, parts)));
  if (settings.dryRun)
    control.announce(await read((session) => alterRightNotices(db.dialect, session, table)));
  warnOfCollation(control, recipe, parts);
  return { ledger, view, plan: filling, parts, draft };
}

/** Records the job, unless another process has just begun the same one. */
async function beginSwap(
  context: Context,
  { ledger, view }: CheckedStart,
  draft: Draft,
  again: boolean,
): Promise<Swap> {
  const { db, control, read } = context;
  const { table } = draft;
  const spec = { ...draft.spec, again: again || undefined };
  const job = await context.exclusive(ledger, async (session) => {
    const found = knownSwap(view(await wholeHistory(session, ledger, table)), draft, again);
    return found ?? ledger.jobs.add(session, { kind: 'swap', table, state: 'preparing', spec });
  });
  // The shadow's name holds the job's number, so the advice for subscribers is given again if that was guessed wrong.
  if (job.id !== draft.id)
    control.announce(
      await read(async (session) =>
        publishedShadow(db.dialect, session, await swapPartsOf(db, session, job)),
      ),
    );
  return swapOf(context, ledger, job);
}

/**
 * Adds a shadow column and triggers, backfills it and catches up. Running it again resumes, catches up further, and
 * takes in any change to the table.
 */
export async function startSwap(knex: KnexInstance, options: SwapStartOptions): Promise<SwapResult> {
  const settings = parseOptions(startOptions, options);
  checkDryRunSettings(settings);
  const recipe = makeRecipe(verbOf(settings), settings);
  return runSwapStart({ settings, recipe, context: await Context.open(knex, settings) });
}

export function runSwapStart(request: SwapRequest): Promise<SwapResult> {
  const { context, settings } = request;
  return runJob(context, {
    check: () => checkStart(request),
    async withoutWriting({ known, plan, parts }) {
      if (!settings.dryRun && known?.job.state !== 'done') return undefined;
      return known ? swapResult(known, 'done') : rehearse(context, plan, parts as SwapParts, settings);
    },
    dryRun: settings.dryRun,
    begin: async (checked) => checked.known ?? beginSwap(context, checked, checked.draft, settings.again),
    describe: (swap) => `filling a shadow of ${placeOf(swap)}`,
    // Another process may have taken the swap to its end since it was checked.
    run: async (swap) => (swap.job.state === 'done' ? undefined : backfill(swap, settings)),
    closing: (swap) => ({ holds: () => shadowHolds(swap) }),
    finish: (swap) => swapResult(swap, 'done'),
    endedEarly: (status, { checked, begun }) => swapEndedEarly(status, begun ?? checked?.known),
  });
}
