/** The stages of one run over all of a job's tables. */
import { type Control, EndedEarly } from '../../engine/control.js';
import { sideBySide } from '../../engine/side-by-side.js';
import { isHeldStill } from '../../engine/snapshots.js';
import { ColcodecError } from '../../errors.js';
import { Context } from '../../jobs/context.js';
import { TableRunner } from '../../jobs/tables.js';
import type { Ledger } from '../../ledger/ledger.js';
import { checkConversions } from './check-conversions.js';
import type { TableClaims } from './claims.js';
import { defersRejects } from './deferred/rows.js';
import { writeDeferredRows } from './deferred/write-deferred.js';
import { deleteExtraRows, ExtraRowCounter } from './deletes/delete-rows.js';
import { checkReplaceLimit } from './deletes/limit.js';
import { finishTable } from './finish-table.js';
import { warnOfDroppedTables, warnOfUnusedDefaults } from './left-behind.js';
import { prepareTarget } from './load/prepare-target.js';
import { replaceTable } from './load/replace-table.js';
import { upsertTable } from './load/upsert-table.js';
import { jobFilePolicy, outsideSnapshot, planTable } from './open.js';
import { describeAhead } from './plan/described-ahead.js';
import type { JobSettings } from './plan/job-schema.js';
import { orderTables } from './plan/order.js';
import type { CopyPlan } from './plan/plan.js';
import type { TableJob } from './plan/table-jobs.js';
import type { JobScope } from './plan/target.js';
import { checkViewKey } from './plan/view-key.js';
import type { RestlessTables } from './restless-tables.js';
import { type CopiedTable, unreachedTable } from './result.js';
import { latestCopyJob, trimCopyJobs } from './stored-jobs.js';
import { isSmall, refersTo, smallTablesAtFront } from './small-tables.js';
import type { TableRun } from './table-run.js';
import { TableTurns } from './turns.js';

export interface CopySettings extends JobSettings {
  dryRun: boolean;
  full: boolean;
  /** Set if the run takes only some of the job's tables. */
  table?: string[];
  /** This run has written already, and is going through its tables again. */
  hasWritten: boolean;
  hasStartedOver: boolean;
  restless: RestlessTables;
  /** The tables to read outside the snapshot. */
  leftOut: TableJob[];
}

const isLoaded = ({ result, record }: TableRun): boolean => result.status === 'done' && record !== undefined;
const isWaiting = (run: TableRun): boolean =>
  isLoaded(run) && defersRejects(run.plan) && run.result.rejected > 0;
const isReplaced = ({ plan }: TableRun): boolean => plan.mode === 'replace';
const isReplacedChild = (run: TableRun): boolean => isReplaced(run) && run.plan.references.length > 0;

/** Once a run has written, it can fail but not be refused, since a refusal says that nothing was written. */
function asFailure(error: unknown): never {
  throw error instanceof ColcodecError && error.refused
    ? new ColcodecError('TABLE_CHANGED', error.message)
    : error;
}

export class CopyRun {
  /** In the job's order. */
  readonly results: CopiedTable[];
  /** Parents first, without the tables that were refused. */
  private runs: TableRun[] = [];
  /** The same, in the order in which they are loaded. */
  private inTurn: TableRun[] = [];
  private readonly isLimited: boolean;
  /** How many small tables are worked on at once. */
  private readonly lanes: number;
  private readonly turns: TableTurns;
  private readonly context: Context;
  private readonly control: Control;
  private readonly runner: TableRunner<CopiedTable>;
  private readonly extraRows = new ExtraRowCounter();
  private readonly begun = new Set<TableRun>();
  /** Replaced tables that had their turn before a parent, and lacked rows of it. They are replaced once more. */
  private readonly tooEarly: TableRun[] = [];
  private readonly trimmed = new Set<Ledger>();

  constructor(
    private readonly claims: TableClaims,
    private readonly scope: JobScope,
    private readonly jobs: TableJob[],
    private readonly settings: CopySettings,
  ) {
    this.context = claims.context;
    this.control = claims.context.control;
    this.isLimited = this.control.settings.maxRuntimeMs !== undefined;
    // Tables that take turns go one by one. So do those of a run that has started over, so that DDL is put down to the right one.
    const isOneByOne = this.isLimited || this.control.isPaced || settings.hasStartedOver;
    this.lanes = isOneByOne
      ? 1
      : Math.min(this.control.settings.workers, scope.source.maxConnections, scope.target.maxConnections);
    this.turns = new TableTurns(this.isLimited);
    this.results = jobs.map(unreachedTable);
    this.runner = new TableRunner<CopiedTable>({
      ...jobFilePolicy(this.control, settings.onError),
      onFailure: (result, { code, message }, isRefusal) =>
        Object.assign(result, { status: isRefusal ? 'refused' : 'failed', error: { code, message } }),
      onEarlyEnd: (result, reason) => (result.status = reason),
    });
  }

  /** Checks every table before any is written, and reports the refusals together. */
  async plan(): Promise<void> {
    const planning = this.planTables().then(() => this.checkRowsAhead());
    await (this.settings.hasWritten ? planning.catch(asFailure) : planning);
  }

  async copy(): Promise<void> {
    // Replaced tables come last, so that all their parents are there, unless the tables are taking turns.
    const end = this.inTurn.findLastIndex((run) => !isReplaced(run)) + 1;
    const [first, last] = [this.inTurn.slice(0, end), this.inTurn.slice(end)];
    try {
      // Deletes come first, because they free keys and unique values for the new rows.
      await this.each(this.runs.toReversed(), (run) => deleteExtraRows(run));
      await this.loadAll(first);
      await this.complete();
      await this.each([...this.tooEarly, ...last], (run) => this.load(run));
      // A replaced table's old rows may have blocked the delete of a parent, which is then tried once more.
      if ([...this.tooEarly, ...last].some(isReplacedChild)) await this.complete();
    } catch (error) {
      // The tables before the one that failed still have things to report, if the server is there to ask.
      if (error instanceof ColcodecError && error.code !== 'CONNECTION')
        await this.each(this.runs, finishTable).catch(() => {});
      throw error;
    }
    await this.each(this.runs, finishTable);
  }

  /** After a reconnect: whether all that the run wrote is known to be there. Deletes and deferred rows leave no checkpoint. */
  async isStored(): Promise<boolean> {
    for (const run of this.runs) {
      const { ledger, plan, result } = run;
      if (
        result.error ||
        (plan.followsDeletes && result.deleted > 0) ||
        (defersRejects(plan) && result.copied > 0)
      )
        return false;
      if (result.status !== 'done') continue;
      const latest = await this.context.read((session) => latestCopyJob(session, ledger, plan));
      if (latest?.state !== 'done' || latest.id < Number(result.job)) return false;
      if (result.copied > 0) await this.context.advanceSequences(plan.to.table, 'a copied');
    }
    return true;
  }

  private async planTables(): Promise<void> {
    const { context, control, settings, claims } = this;
    const sourceContext = new Context(this.scope.source, control);
    const outside = outsideSnapshot(control, this.scope);
    const described = describeAhead(
      this.scope,
      this.jobs.filter((job) => !settings.leftOut.includes(job) && !settings.restless.has(job)),
    );
    const byPlan = new Map<CopyPlan, TableRun>();
    await this.runner.checkAll(this.results, async (result, i) => {
      if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
      settings.restless.check(this.jobs[i]);
      const scope = settings.leftOut.includes(this.jobs[i]) ? outside : this.scope;
      const plan = await planTable(
        control,
        scope,
        this.jobs[i],
        [...byPlan.keys()],
        await described(this.jobs[i]),
      );
      const ledger = await claims.ledgerFor(plan.to.table.schema);
      await context.checkDamage(ledger, plan.to.table);
      await sourceContext.checkSourceDamage(plan.from.table);
      const run: TableRun = {
        ...{ dryRun: settings.dryRun, full: settings.full, context, claims, ledger, plan, result },
        isHeldStill: await isHeldStill(control, plan.source, plan.from.table),
        alteredColumns: new Set(),
        columnsLosingMediaTypes: new Set(),
      };
      result.mode = plan.mode;
      run.conversions = await checkConversions(run);
      for (const notice of plan.notices) control.noticeOnce(notice);
      byPlan.set(plan, run);
    });
    const ordered = orderTables([...byPlan.keys()]);
    this.runs = ordered.flatMap((plan) => byPlan.get(plan) ?? []);
    this.inTurn = await this.turns.order(this.runs);
    if (settings.table || byPlan.size < this.jobs.length) return;
    warnOfUnusedDefaults(context, settings, ordered);
    await warnOfDroppedTables(
      context,
      await claims.ledgerFor(settings.defaults?.toSchema),
      settings,
      this.jobs,
    );
  }

  /** The checks that read a whole table. They go on from where they were paused. */
  private async checkRows(run: TableRun, mustPause?: () => boolean): Promise<void> {
    await checkViewKey(this.control, run.plan);
    if (run.plan.exists && !run.result.created)
      await (isReplaced(run) ? checkReplaceLimit(run) : this.extraRows.count(run, mustPause));
  }

  /**
   * Under a time limit this takes at most half of it, so that rows get copied too. It then leaves the checks that one
   * statement could draw out, and whatever else remains, to each table's turn.
   */
  private async checkRowsAhead(): Promise<void> {
    const runs = this.inTurn.filter((run) => !this.isLimited || !(run.plan.origin.isView || isReplaced(run)));
    await this.runner.checkAll(
      runs.map(({ result }) => result),
      async (_, i) => {
        await this.checkRows(runs[i], () => this.control.isPastHalfTime);
        const { plan, extra } = runs[i];
        runs[i].isChecked = extra !== undefined || !plan.followsDeletes || !plan.exists;
      },
      runs.every(isSmall) ? this.lanes : 1,
    );
  }

  /** A cycle of tables is completed before its children are loaded, so that their rows need not wait too. */
  private async loadAll(runs: TableRun[]): Promise<void> {
    let waiting: TableRun[] = [];
    for (let i = 0, group: TableRun[]; i < runs.length; i += group.length) {
      const rest = runs.slice(i);
      group = this.lanes > 1 ? smallTablesAtFront(rest, this.trimmed) : [];
      if (group.length < 2) group = [runs[i]];
      if (group.some((run) => refersTo(run, waiting)) && !waiting.some((each) => refersTo(each, rest))) {
        await this.writeDeferred(this.runs.filter((each) => waiting.includes(each)));
        waiting = [];
      }
      await sideBySide(group, this.lanes, (run) => {
        run.isSideBySide = group.length > 1;
        return this.each([run], () =>
          isReplacedChild(run) && !run.dryRun ? this.loadEarly(run) : this.load(run),
        );
      });
      const [run] = group;
      if (i === 0 && run.result.status === 'stopped' && run.result.job === null)
        this.control.warn(
          'GAVE_UP',
          `The time limit came before ${run.result.from} had a batch. It needs a longer one.`,
        );
      waiting.push(...group.filter(isWaiting));
    }
  }

  /** Rows that lack a parent count against `maxDeletes`. The old rows then stay until the parents have had their turn. */
  private async loadEarly(run: TableRun): Promise<void> {
    try {
      await this.load(run);
      if (run.result.rejected > 0) this.tooEarly.push(run);
    } catch (error) {
      if (!(error instanceof ColcodecError && error.code === 'ROW_COUNT')) throw error;
      this.tooEarly.push(run);
    }
  }

  private async load(run: TableRun): Promise<void> {
    // Even the shortest time limit allows the first table a batch, so that a job always gets on.
    const { earlyEnd } = this.control;
    const isFirst = this.inTurn.find(({ result }) => !result.error) === run && !this.begun.has(run);
    if (earlyEnd === 'interrupted' || (earlyEnd && !isFirst)) throw new EndedEarly(earlyEnd);
    this.begun.add(run);
    await prepareTarget(run);
    await this.turns.take(run, isFirst, () => this.loadRows(run));
  }

  private async loadRows(run: TableRun): Promise<void> {
    if (!run.isChecked) {
      await this.checkRows(run).catch(asFailure);
      await deleteExtraRows(run);
      run.isChecked = true;
    }
    if (!run.dryRun && !this.trimmed.has(run.ledger)) {
      this.trimmed.add(run.ledger);
      await this.context.write((session) => trimCopyJobs(session, run.ledger, this.scope.name));
    }
    await (isReplaced(run) ? replaceTable : upsertTable)(run);
  }

  /** What had to wait until all tables were written: rows that others still referred to, and rows that need each other. */
  private async complete(): Promise<void> {
    await this.each(this.runs.filter(isLoaded).reverse(), (run) => deleteExtraRows(run, run.record));
    await this.writeDeferred(this.runs.filter(isWaiting));
  }

  private async writeDeferred(runs: TableRun[]): Promise<void> {
    const results = runs.map(({ result }) => result);
    if (runs.length > 0) await this.runner.attempt(results, () => writeDeferredRows(runs, this.runs));
  }

  private async each(runs: TableRun[], work: (run: TableRun) => Promise<void>): Promise<void> {
    for (const run of runs) if (!run.result.error) await this.runner.attempt([run.result], () => work(run));
  }
}
