/** A Knex migration from a plan. */
import { fileURLToPath } from 'node:url';
import type { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { ColcodecError, usage } from '../errors.js';
import type { Warning } from '../events.js';
import { sameJson } from '../history/rules/relations.js';
import { describePlace } from '../place.js';
import { optionsOf, RUN_OPTIONS, parseOptions } from '../plan/options/parse.js';
import { plural } from '../plural.js';
import { type ApplyResult, applyPlan, runApply } from './apply.js';
import { checkBeforeUp } from './before-up.js';
import { completePlan } from './complete.js';
import { type ColumnPlan, type PlanSettings, planFileSchema, planIn, type PlanEntry } from './schema.js';
import type { EntryPlace } from './tasks.js';
import { runUndoPlan } from './undo.js';

const migrationOptions = optionsOf(...RUN_OPTIONS, 'schema', 'force');
export type MigrationOptions = z.input<typeof migrationOptions>;

export interface ColumnMigration {
  up(knex: KnexInstance): Promise<void>;
  down(knex: KnexInstance): Promise<void>;
  /** Outside a transaction each batch commits by itself, and an interrupted migration resumes. */
  config: { transaction: false };
}

/** Knex shows nothing of a migration but its error, so that names some of the cells. */
const NAMED_CELLS = 5;

async function planOf(given: ColumnPlan | string | URL): Promise<PlanSettings> {
  if (typeof given !== 'string' && !(given instanceof URL)) {
    const { name, convert } = parseOptions(planFileSchema, given);
    if (name === undefined && convert.some(({ again }) => again))
      throw usage("A plan with again: true needs a name, to tell its job from an earlier migration's.");
    return { name, convert };
  }
  const path = typeof given === 'string' ? given : fileURLToPath(given);
  const { readSettingsFile } = await import('../files/settings-file.js');
  return planIn(await readSettingsFile(path, 'plan file'), path);
}

const allowsRejects = ({ onBadRow, maxRejects }: PlanEntry): boolean =>
  onBadRow === 'keep' || onBadRow === 'null' || (onBadRow === undefined && maxRejects !== undefined);

/** Runs the steps of `up` or `down`, each of which must get to its end. */
class Steps {
  private warnings: Warning[] = [];

  constructor(private readonly options: MigrationOptions) {}

  async run<Result extends { status: string }>(
    step: (options: MigrationOptions) => Promise<Result>,
  ): Promise<Result> {
    this.warnings = [];
    const result = await step({
      ...this.options,
      onWarning: (warning) => {
        if (!warning.code.startsWith('SUSPECT') && this.warnings.length < NAMED_CELLS)
          this.warnings.push(warning);
        this.options.onWarning?.(warning);
      },
    });
    if (result.status === 'done') return result;
    throw new ColcodecError(
      'JOB_CHANGED',
      `The migration was ${result.status} before its end. Run it again, and it resumes.`,
    );
  }

  /** `advice` is a sentence. */
  failOn(entries: (EntryPlace & { rejected: number })[], advice: string): void {
    const bad = entries.filter(({ rejected }) => rejected > 0);
    if (bad.length === 0) return;
    const counts = bad.map(
      ({ table, column, rejected }) => `${plural(rejected, 'value')} of ${table}.${column}`,
    );
    const cells = this.warnings.map((warning) => `\n${describePlace(warning)}: ${warning.message}`);
    throw new ColcodecError(
      'BAD_ROW',
      `${counts.join(', ')} cannot be converted. ${advice}${cells.join('')}`,
    );
  }
}

/**
 * `up` applies the plan and completes its swaps. It fails on a reject, unless the entry has `onBadRow` or `maxRejects`.
 * `down` converts all values back, those that the application has written since too.
 */
export function columnMigration(
  plan: ColumnPlan | string | URL,
  options: MigrationOptions = {},
): ColumnMigration {
  const settings = parseOptions(migrationOptions, options);
  // Only `down` takes `force`.
  const runOptions = { ...options };
  delete runOptions.force;
  return {
    config: { transaction: false },

    async up(knex) {
      const [own, steps] = [await planOf(plan), new Steps(runOptions)];
      const mend =
        'Mend them, add a repair to the entry, or allow them with onBadRow: keep; and run the migration again.';
      const rehearse = (convert: PlanEntry[]): Promise<ApplyResult> =>
        steps.run((given) =>
          applyPlan(knex, {
            ...own,
            ...given,
            convert,
            dryRun: true,
            retryRejects: true,
            onNotice: undefined,
          }),
        );
      // A migration that has failed cannot be rolled back, so its rejects are looked for before it writes.
      const strict = own.convert.filter((entry) => !allowsRejects(entry));
      const foreseen = strict.length > 0 ? (await rehearse(strict)).entries : [];
      // An unfinished job takes its rejects again only at its end, and they may have been mended.
      const open = foreseen.filter(({ swap, job, alreadyDone }) => job === null || (alreadyDone && !swap));
      steps.failOn(open, `This run has written nothing. ${mend}`);

      const { entries } = await steps.run((given) =>
        runApply(knex, { ...own, ...given, retryRejects: true }, checkBeforeUp),
      );
      const isStrict = (entry: EntryPlace): boolean =>
        foreseen.some(({ schema, table, column, into }) =>
          sameJson([schema, table, column, into], [entry.schema, entry.table, entry.column, entry.into]),
        );
      steps.failOn(
        entries.filter((entry) => !entry.swap && isStrict(entry)),
        mend,
      );
      // The application may have written behind the jobs while they ran. A second apply checks that, and converts nothing.
      if (entries.some(({ swap, alreadyDone }) => !swap && !alreadyDone))
        await steps.run((given) => runApply(knex, { ...own, ...given }, checkBeforeUp));
      if (entries.some(({ status }) => status === 'ready'))
        await steps.run((given) => completePlan(knex, { ...own, ...given }));
    },

    async down(knex) {
      const [own, steps] = [await planOf(plan), new Steps(options)];
      const { entries } = await steps.run(({ onWarning }) =>
        runUndoPlan(knex, { ...own, ...settings, onWarning, convertBack: true, isApplied: true }),
      );
      steps.failOn(entries, 'They are as they were. Mend them, and roll back again.');
    },
  };
}
