/** The order in which a run loads its tables. Under a time limit they take turns, so that none starves. */
import type { Ledger } from '../../ledger/ledger.js';
import { turnName } from '../../ledger/turns.js';
import { orderTables } from './plan/order.js';
import type { CopyPlan } from './plan/plan.js';
import type { TableRun } from './table-run.js';

const nameOf = ({ name, job }: CopyPlan): string => turnName(name, job.from, job.to);
const isUnfinished = ({ latest }: CopyPlan): boolean => latest?.state === 'running';
const isYetToLoad = (plan: CopyPlan): boolean =>
  !plan.latest || (isUnfinished(plan) && plan.latest.spec.fresh === true);

export class TableTurns {
  /** The same for all tables, so that a run which reaches them all leaves them in their usual order. */
  private readonly runAt = Date.now();
  private readonly stored = new Map<Ledger, Map<string, number>>();

  constructor(private readonly isLimited: boolean) {}

  /**
   * `runs` has parents first. Replaced tables come last, so that all their parents are there. Under a time limit the
   * tables that have waited longest come first, and a child then waits only for its parent's first load.
   */
  async order(runs: TableRun[]): Promise<TableRun[]> {
    const usual = runs.toSorted(
      (a, b) => Number(a.plan.mode === 'replace') - Number(b.plan.mode === 'replace'),
    );
    if (!this.isLimited) return usual;
    for (const { context, ledger } of runs)
      if (ledger.exists && !this.stored.has(ledger))
        this.stored.set(ledger, await context.read((session) => ledger.turns.list(session)));
    const byPlan = new Map(usual.map((run) => [run.plan, run]));
    const waited = usual.toSorted(
      (a, b) =>
        (this.lastTurn(a) ?? 0) - (this.lastTurn(b) ?? 0) ||
        Number(isUnfinished(b.plan)) - Number(isUnfinished(a.plan)),
    );
    return orderTables(
      waited.map(({ plan }) => plan),
      isYetToLoad,
    ).flatMap((plan) => byPlan.get(plan) ?? []);
  }

  /**
   * The turn of the run's first table counts from its start, even if the time limit leaves it no batch. That of a later
   * table counts only if `work` ends in time, so a table that was cut short goes first in the next run.
   */
  async take(run: TableRun, isFirst: boolean, work: () => Promise<void>): Promise<void> {
    if (isFirst) await this.count(run);
    await work();
    if (!isFirst && !run.context.control.earlyEnd) await this.count(run);
  }

  private async count(run: TableRun): Promise<void> {
    const { context, ledger, plan, dryRun } = run;
    if (!this.isLimited || dryRun) return;
    const isNew = this.lastTurn(run) === undefined;
    await context.write((session) => ledger.turns.save(session, nameOf(plan), this.runAt, isNew));
  }

  private lastTurn({ ledger, plan }: TableRun): number | undefined {
    return this.stored.get(ledger)?.get(nameOf(plan));
  }
}
