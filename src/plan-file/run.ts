/** What the commands that walk a plan's rows share: one display of progress, and one way to end. */
import type { KnexInstance } from '../db/knex-instance.js';
import type { RunSettings, EarlyEnd } from '../engine/control.js';
import { afterWrites } from '../errors.js';
import { Context } from '../jobs/context.js';
import { TableRunner } from '../jobs/tables.js';
import type { Counts } from '../ledger/counts.js';
import type { PlanSettings } from './schema.js';
import { type OpenPlan, openPlan } from './tasks.js';

/** Adds up the progress of a plan's jobs, and keeps a job from saying again what its check has said. */
export class PlanRun {
  private readonly saidInChecks = new Set<string>();
  private isChecking = true;
  private total = 0;
  private finished = 0;
  private current = 0;
  private shown = 0;

  constructor(private readonly settings: RunSettings & { name?: string }) {}

  async open(knex: KnexInstance, plan: PlanSettings): Promise<OpenPlan> {
    const { settings } = this;
    const context = await Context.open(knex, {
      ...settings,
      onNotice: (notice) => {
        // The summary lists the jobs.
        if (notice.code === 'JOB' || this.saidInChecks.has(notice.message)) return;
        if (this.isChecking && notice.code !== 'RETRY') this.saidInChecks.add(notice.message);
        settings.onNotice?.(notice);
      },
      onProgress: ({ rows, total }) =>
        this.show(this.finished + Math.min(rows / (total || 1), 1) * this.current),
    });
    return openPlan(context, plan);
  }

  /**
   * Does the work for each item in turn, until one ends early. `rowsOf` weighs an item's share of the progress. An error names
   * its item, and carries `soFar()` as its result.
   */
  async each<Item>(
    { control }: Context,
    items: Item[],
    { rowsOf, nameOf, soFar }: { rowsOf(item: Item): number; nameOf(item: Item): string; soFar(): object },
    work: (item: Item) => Promise<{ status: string }>,
  ): Promise<'done' | EarlyEnd> {
    this.isChecking = false;
    const rows = items.map(rowsOf);
    [this.total, this.finished, this.shown] = [rows.reduce((sum, each) => sum + each, 0), 0, 0];
    let status: 'done' | EarlyEnd = 'done';
    const runner = new TableRunner<Item>({
      nameOf,
      onFailure: (_, error) => (error.result = soFar()),
      goesOnAfter: () => false,
      onEarlyEnd: (_, reason) => (status = reason),
    });
    // Even the shortest time limit lets one item with rows get on.
    let hasBegun = false;
    for (const [i, item] of items.entries()) {
      if (control.earlyEnd === 'interrupted' || (control.earlyEnd && hasBegun && rows[i] > 0))
        return control.earlyEnd;
      this.current = rows[i];
      const attempt = runner.attempt(
        [item],
        async () => void (status = (await work(item)).status as typeof status),
      );
      await (hasBegun ? afterWrites(attempt) : attempt);
      if (status !== 'done') return status;
      hasBegun ||= rows[i] > 0;
      this.show((this.finished += rows[i]));
    }
    return status;
  }

  /** A job may pass its rows several times, and the display never goes back. */
  private show(rows: number): void {
    this.shown = Math.max(this.shown, Math.round(rows));
    this.settings.onProgress?.({
      table: this.settings.name ?? 'the plan',
      rows: this.shown,
      total: this.total,
    });
  }
}

/** Adds up these figures of all entries. */
export const totalsOf = <Name extends string>(
  entries: Counts<NoInfer<Name>>[],
  ...names: Name[]
): Record<Name, number> =>
  Object.fromEntries(
    names.map((name) => [name, entries.reduce((sum, each) => sum + (each[name] ?? 0), 0)]),
  ) as Record<Name, number>;
