/** The stages of one run over all of a job's tables. */
import { sameTable } from '../../db/schema.js';
import { type Control, EndedEarly } from '../../engine/control.js';
import { isHeldStill } from '../../engine/snapshots.js';
import { ColcodecError } from '../../errors.js';
import { Context } from '../../jobs/context.js';
import { TableRunner } from '../../jobs/tables.js';
import type { Ledger } from '../../ledger/ledger.js';
import { checkConversions } from './check-conversions.js';
import type { TableClaims } from './claims.js';
import { defersRejects } from './deferred/rows.js';
import { writeDeferredRows } from './deferred/write-deferred.js';
import { countExtraRows, deleteExtraRows } from './deletes/delete-rows.js';
import { finishTable } from './finish-table.js';
import { prepareTarget } from './load/prepare-target.js';
import { replaceTable } from './load/replace-table.js';
import { upsertTable } from './load/upsert-table.js';
import { jobFilePolicy, planTable } from './open.js';
import { orderTables } from './plan/order.js';
import type { TableJob } from './plan/table-jobs.js';
import type { JobScope } from './plan/target.js';
import { type CopiedTable, unreachedTable } from './result.js';
import { latestCopyJob, trimCopyJobs } from './stored-jobs.js';
import type { TableRun } from './table-run.js';

export interface CopySettings {
  dryRun: boolean;
  full: boolean;
  onError?: 'stop' | 'continue';
  /** This run has written already, and is going through its tables again. */
  hasWritten: boolean;
}

/** The keys of rows to delete that a run holds, over all tables. A table with more is read again for them. */
const HELD_KEYS = 100_000;

const isLoaded = ({ result, record }: TableRun): boolean => result.status === 'done' && record !== undefined;
const isWaiting = (run: TableRun): boolean =>
  isLoaded(run) && defersRejects(run.plan) && run.result.rejected > 0;

export class CopyRun {
  /** In the job's order. */
  readonly results: CopiedTable[];
  /** In the order of writing, without the tables that were refused. */
  private runs: TableRun[] = [];
  private readonly context: Context;
  private readonly runner: TableRunner<CopiedTable>;
  private readonly control: Control;
  private readonly trimmed = new Set<Ledger>();

  constructor(
    private readonly claims: TableClaims,
    private readonly scope: JobScope,
    private readonly jobs: TableJob[],
    private readonly settings: CopySettings,
  ) {
    this.context = claims.context;
    const control = (this.control = claims.context.control);
    this.results = jobs.map(unreachedTable);
    this.runner = new TableRunner<CopiedTable>({
      ...jobFilePolicy(control, settings.onError),
      onFailure: (result, { code, message }, isRefusal) =>
        Object.assign(result, { status: isRefusal ? 'refused' : 'failed', error: { code, message } }),
      onEarlyEnd: (result, reason) => (result.status = reason),
    });
  }

  /** Checks every table before any is written, and reports the refusals together. */
  async plan(): Promise<void> {
    const { context, control, settings } = this;
    const sourceContext = new Context(this.scope.source, control);
    let room = HELD_KEYS;
    await this.runner
      .checkAll(this.results, async (result, i) => {
        if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
        const earlier = this.runs.map((run) => run.plan);
        const plan = await planTable(control, this.scope, this.jobs[i], earlier);
        const ledger = await this.claims.ledgerFor(plan.to.table.schema);
        await context.checkDamage(ledger, plan.to.table);
        await sourceContext.checkSourceDamage(plan.from.table);
        const run: TableRun = {
          ...settings,
          context,
          claims: this.claims,
          ledger,
          plan,
          isHeldStill: await isHeldStill(control, plan.source, plan.from.table),
          result,
          alteredColumns: new Set(),
          columnsLosingMediaTypes: new Set(),
        };
        result.mode = plan.mode;
        run.conversions = await checkConversions(run);
        if (plan.followsDeletes && plan.exists) await countExtraRows(run, room);
        room -= run.extra?.keys?.length ?? 0;
        this.runs.push(run);
      })
      .catch((error: unknown) => {
        // A refusal would say that nothing was written.
        const isLate = settings.hasWritten && error instanceof ColcodecError && error.refused;
        throw isLate ? new ColcodecError('TABLE_CHANGED', error.message) : error;
      });
    const byPlan = new Map(this.runs.map((run) => [run.plan, run]));
    this.runs = orderTables([...byPlan.keys()]).flatMap((plan) => byPlan.get(plan) ?? []);
  }

  async copy(): Promise<void> {
    const inMode = (mode: string): TableRun[] => this.runs.filter(({ plan }) => plan.mode === mode);
    try {
      // Deletes come first, because they free keys and unique values for the new rows.
      await this.each(this.runs.toReversed(), (run) => deleteExtraRows(run));
      await this.upsertAll(inMode('upsert'));
      await this.complete();
      // Replaced tables come last, so that all their parents are there. Their old rows may have blocked the delete of a
      // parent, which is then tried once more.
      await this.each(inMode('replace'), (run) => this.load(run, replaceTable));
      if (inMode('replace').some(({ plan }) => plan.references.length > 0)) await this.complete();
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

  /** A cycle of tables is completed before its children are loaded, so that their rows need not wait too. */
  private async upsertAll(runs: TableRun[]): Promise<void> {
    const refersTo = ({ plan }: TableRun, others: TableRun[]): boolean =>
      plan.references.some(({ parent }) =>
        others.some((other) => sameTable(other.plan.to.table, parent.table)),
      );
    let waiting: TableRun[] = [];
    for (const [i, run] of runs.entries()) {
      if (refersTo(run, waiting) && !waiting.some((each) => refersTo(each, runs.slice(i)))) {
        await this.writeDeferred(waiting);
        waiting = [];
      }
      await this.each([run], () => this.load(run, upsertTable));
      if (isWaiting(run)) waiting.push(run);
    }
  }

  private async load(run: TableRun, copy: (run: TableRun) => Promise<void>): Promise<void> {
    // Even the shortest time limit allows the first table a batch, so that a job always gets on.
    const begun = this.results.some(({ status }) => status === 'done' || status === 'stopped');
    const { earlyEnd } = this.control;
    if (earlyEnd === 'interrupted' || (earlyEnd && begun)) throw new EndedEarly(earlyEnd);
    await prepareTarget(run);
    if (!run.dryRun && !this.trimmed.has(run.ledger)) {
      this.trimmed.add(run.ledger);
      await this.context.write((session) => trimCopyJobs(session, run.ledger, this.scope.name));
    }
    await copy(run);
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
