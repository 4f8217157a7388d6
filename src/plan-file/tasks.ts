/** From a plan's entries to one task for each column, with the jobs that the ledger has for it. */
import type { WantedTable, Dialect } from '../db/dialect/dialect.js';
import { type TableName, type Table, namesOf } from '../db/schema.js';
import { runsOf } from '../db/sql.js';
import { type ColcodecError, jobConflict } from '../errors.js';
import { pipelineOf, isInForce } from '../history/rules/relations.js';
import type { Context } from '../jobs/context.js';
import type { ColumnJob } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import { findColumn, foldColumn } from '../plan/checks/columns.js';
import { requireSchema } from '../plan/checks/table.js';
import { matcher, isPattern } from '../plan/patterns.js';
import { conversionNamed, makeRecipe } from '../plan/recipe.js';
import { Pipeline } from '../values/pipeline.js';
import type { Recipe } from '../values/recipe.js';
import type { PlanEntry, PlanSettings } from './schema.js';

export interface Task {
  entry: PlanEntry;
  recipe: Recipe;
  table: TableName;
  /** False for a table that only the ledger knows, or that nothing does. */
  exists: boolean;
  /** About how many rows it has, and at least 1. */
  rows: number;
  ledger: Ledger;
  /** All conversions of its table, newest first. */
  history: ColumnJob[];
  /** Those of them that do what the entry says, whoever began them. Repairs may differ. */
  jobs: ColumnJob[];
}

export interface OpenPlan {
  context: Context;
  /** As its jobs record it. */
  name: string;
  tasks: Task[];
}

/** How results name a task. */
export interface EntryPlace {
  schema: string;
  table: string;
  column: string;
  into?: string;
  swap: boolean;
}

export const entryPlace = ({ table, entry: { column, into, swap = false } }: Task): EntryPlace => ({
  schema: table.schema,
  table: table.name,
  column,
  into,
  swap,
});

export const nameOfTask = ({ table, entry }: Task): string => `${table.name}.${entry.column}`;

const tableId = ({ schema, name }: TableName): string => JSON.stringify([schema, name]);

export function byTable<Item>(items: Item[], tableOf: (item: Item) => TableName): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const id = tableId(tableOf(item));
    if (!groups.get(id)?.push(item)) groups.set(id, [item]);
  }
  return groups;
}

/** Reads each ledger, and each schema's list of tables, once. */
class Catalogue {
  private readonly ledgers = new Map<string, { ledger: Ledger; byTable: Map<string, ColumnJob[]> }>();
  private readonly listed = new Map<string, string[]>();

  constructor(private readonly context: Context) {}

  async ledgerOf(schema: string): Promise<{ ledger: Ledger; byTable: Map<string, ColumnJob[]> }> {
    const known = this.ledgers.get(schema);
    if (known) return known;
    const ledger = await this.context.findLedger(schema);
    const shared = [...this.ledgers.values()].find((other) => other.ledger.schema === ledger.schema);
    const jobs =
      shared || !ledger.exists ? [] : await this.context.read((session) => ledger.jobs.conversions(session));
    const found = shared ?? { ledger, byTable: byTable(jobs, ({ table }) => table) };
    this.ledgers.set(schema, found);
    return found;
  }

  get jobs(): ColumnJob[] {
    return [...new Set(this.ledgers.values())].flatMap((each) => [...each.byTable.values()].flat());
  }

  describe(wanted: WantedTable[]): Promise<(Table | undefined)[]> {
    const { catalog } = this.context.db.dialect;
    return this.context.read(async (session) => {
      const all = [];
      for (const run of runsOf(wanted, 50)) all.push(...(await catalog.describeAll(session, run)));
      return all;
    });
  }

  /** The tables that a pattern takes. Those that lack the column are passed over. One that is gone counts if it has jobs. */
  async matching(
    { table: pattern, column }: PlanEntry,
    schema: string,
  ): Promise<{ table: TableName; exists: boolean }[]> {
    const { db, control, read } = this.context;
    const names =
      this.listed.get(schema) ?? (await read((session) => db.dialect.catalog.listTables(session, schema)));
    this.listed.set(schema, names);
    const matches = matcher([pattern]);
    const taken = names.filter((name) => matches(name) && !name.startsWith('colcodec_'));
    const tables = (await this.describe(taken.map((name) => ({ name, schema })))).filter(
      (table) => table !== undefined,
    );
    const having = tables.filter((table) => findColumn(db.dialect, table, column));
    const lacking = namesOf(tables.filter((table) => !having.includes(table)));
    if (tables.length === 0) control.warn('NO_MATCH', `No table of ${schema} matches ${pattern}.`);
    if (having.length > 0 && lacking.length > 0)
      control.warn(
        'NO_MATCH',
        `${pattern} also matches ${lacking.join(', ')}, where there is no column ${column}.`,
      );
    const gone = [...(await this.ledgerOf(schema)).byTable.values()]
      .map(([{ table }]) => table)
      .filter((table) => table.schema === schema && matches(table.name) && !names.includes(table.name));
    return [
      ...(having.length > 0 ? having : tables).map((table) => ({ table, exists: true })),
      ...gone.map((table) => ({ table, exists: false })),
    ];
  }
}

function doesEntry(
  dialect: Dialect,
  { kind, spec }: ColumnJob,
  entry: PlanEntry,
  pipeline: Pipeline,
): boolean {
  const [stored, wanted] = [
    [spec.columns, spec.into],
    [[entry.column], entry.into],
  ].map((names) => JSON.stringify(names.flat().map((name) => name && foldColumn(dialect, name))));
  return (
    kind === (entry.swap ? 'swap' : 'convert') &&
    stored === wanted &&
    spec.where === entry.where?.trim() &&
    spec.reverts === undefined &&
    pipelineOf({ spec }).givesSameResults(pipeline)
  );
}

/** It only reads, and refuses nothing that is about a table. */
export async function openPlan(
  context: Context,
  { name = '', convert, schema }: PlanSettings,
): Promise<OpenPlan> {
  const { dialect } = context.db;
  const catalogue = new Catalogue(context);
  const named = await catalogue.describe(
    convert.map((entry) => ({ name: entry.table, schema: entry.schema ?? schema })),
  );
  const tasks: Task[] = [];
  for (const [i, entry] of convert.entries()) {
    const { verb, forms } = conversionNamed(entry) as NonNullable<ReturnType<typeof conversionNamed>>;
    const recipe = makeRecipe(verb, { ...entry, ...forms });
    const home = named[i]?.schema ?? requireSchema(dialect, entry.schema ?? schema);
    const tables =
      !named[i] && isPattern(entry.table)
        ? await catalogue.matching(entry, home)
        : [{ table: named[i] ?? { schema: home, name: entry.table }, exists: named[i] !== undefined }];
    const { ledger, byTable: all } = await catalogue.ledgerOf(home);
    for (const { table, exists } of tables) {
      const rows = Math.max(1, (table as Partial<Table>).estimatedRows ?? 0);
      const history = all.get(tableId(table)) ?? [];
      // With `again`, an entry is to repeat what others have done.
      const counts = ({ spec }: ColumnJob): boolean =>
        !entry.again || (spec.plan === undefined ? Boolean(spec.again) : spec.plan === name);
      const jobs = history.filter(
        (job) => counts(job) && doesEntry(dialect, job, entry, Pipeline.of(recipe)),
      );
      tasks.push({
        entry,
        recipe,
        table: { schema: table.schema, name: table.name },
        exists,
        rows,
        ledger,
        history,
        jobs,
      });
    }
  }
  warnOfStrays(context, name, catalogue.jobs, tasks);
  return { context, name, tasks };
}

function warnOfStrays({ control }: Context, name: string, all: ColumnJob[], tasks: Task[]): void {
  const known = new Set(tasks.flatMap(({ jobs }) => jobs));
  for (const job of name === '' ? [] : all) {
    if (job.spec.plan !== name || known.has(job) || job.state === 'forgotten' || !isInForce(job, all))
      continue;
    control.warn(
      'NO_MATCH',
      `Job ${job.id}, on ${job.table.name}.${job.spec.columns[0]}, was begun by a plan named ${name}, but no entry describes it now. It is left alone.`,
    );
  }
}

/** The job that does the task, whoever began it. */
export const currentJobOf = ({ jobs, history }: Task): ColumnJob | undefined =>
  jobs.find((job) => isInForce(job, history));

/** Those that do the task and belong to this plan, newest first. */
export function ownJobsOf({ name }: OpenPlan, task: Task): ColumnJob[] {
  return task.jobs.filter((job) => job.spec.plan === name && isInForce(job, task.history));
}

/** The tasks that are due: a table that a pattern once took may have been dropped since. */
export const dueTasks = ({ tasks }: OpenPlan): Task[] =>
  tasks.filter(({ exists, entry, table }) => exists || entry.table === table.name);

export function anotherPlans(task: Task, { id, spec: { plan } }: ColumnJob): ColcodecError {
  const owner =
    plan === undefined
      ? 'was begun by hand'
      : plan === ''
        ? 'belongs to a plan without a name'
        : `belongs to the plan ${plan}`;
  const remedy =
    plan === undefined
      ? "colcodec apply makes it the plan's"
      : plan === ''
        ? 'leave out its name'
        : `give it name: ${JSON.stringify(plan)}`;
  return jobConflict(
    `${nameOfTask(task)} was converted by job ${id}, which ${owner}, so this migration cannot take it back. If that is this migration's work, ${remedy}.`,
  );
}
