/** Warns of what a job file or the ledger names, and the source does not have. */
import type { Context } from '../../jobs/context.js';
import type { Ledger } from '../../ledger/ledger.js';
import { findColumn } from '../../plan/checks/columns.js';
import type { JobSettings } from './plan/job-schema.js';
import type { CopyPlan } from './plan/plan.js';
import { isIncluded, type TableJob } from './plan/table-jobs.js';

/** A default applies to the tables that can take it, so a misspelt one would apply to none. */
export function warnOfUnusedDefaults(
  { control }: Context,
  { defaults = {} }: JobSettings,
  plans: CopyPlan[],
): void {
  const named: [string, string[] | undefined][] = [
    ['key', defaults.key],
    ['cursor', defaults.cursor ? [defaults.cursor] : undefined],
    ...Object.keys(defaults.columns ?? {}).map((name): [string, string[]] => ['columns', [name]]),
  ];
  const warn = (message: string): void => control.noticeOnce({ level: 'warn', code: 'NO_MATCH', message });
  for (const [setting, names] of named)
    if (names && !plans.some(({ from }) => names.every((name) => findColumn(from.dialect, from.table, name))))
      warn(`No table has ${names.join(' and ')}, so that setting of defaults.${setting} applies to none.`);
  const { lookback, maxDeletes } = defaults;
  const isNumber = typeof lookback === 'number';
  if (lookback && !plans.some(({ cursor }) => cursor && (cursor.kind === 'number') === isNumber))
    warn(
      `No table has a ${isNumber ? 'number' : 'time'} for its cursor, so defaults.lookback applies to none.`,
    );
  if (
    maxDeletes !== undefined &&
    !plans.some(({ mode, followsDeletes }) => mode === 'replace' || followsDeletes)
  )
    warn('No table has deletes: follow or is replaced, so defaults.maxDeletes applies to none.');
}

/** A table that the patterns once took, and that is gone from the source, keeps its last rows in the target. */
export async function warnOfDroppedTables(
  context: Context,
  ledger: Ledger,
  settings: JobSettings,
  jobs: TableJob[],
): Promise<void> {
  if (!ledger.exists || !settings.include) return;
  const isTaken = isIncluded(settings);
  const messages = await context.read(async (session) => {
    const seen = new Set(jobs.map(({ from }) => from));
    const found: string[] = [];
    for await (const { spec, table, startedAt } of ledger.jobs.ofKind(session, 'copy')) {
      if (spec.name !== settings.name || seen.has(spec.from) || !isTaken(spec.from)) continue;
      seen.add(spec.from);
      if (await context.db.dialect.catalog.describe(session, table.name, table.schema))
        found.push(
          `The source no longer has ${spec.from}, or this account cannot see it. In the target, ${table.name} keeps its rows of ${startedAt.slice(0, 10)}. Drop it there, or list it under exclude.`,
        );
    }
    return found;
  });
  for (const message of messages)
    context.control.noticeOnce({ level: 'warn', code: 'SCHEMA_CHANGE', message });
}
