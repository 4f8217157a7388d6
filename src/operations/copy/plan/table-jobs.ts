/** From a job's patterns, defaults and entries to the settings of each table. */
import picomatch from 'picomatch';
import type { Dialect } from '../../../db/dialect/dialect.js';
import type { Table } from '../../../db/schema.js';
import { findColumn } from '../../../plan/checks/columns.js';
import type { JobSettings, TableEntry } from './job-schema.js';

type Defaults = NonNullable<JobSettings['defaults']>;

/** One table of a job. */
export interface TableJob extends TableEntry {
  to: string;
  zeroDates: 'reject' | 'to-null';
  /** The target's name for a column that is not renamed. */
  fold(name: string): string;
  /** The defaults that depend on the table's columns. See `withDefaults`. */
  defaults: Defaults;
}

/** A table's name is no path, so `*` matches slashes and leading dots too. */
const matcher = (patterns: string[]): ((name: string) => boolean) =>
  picomatch(patterns, { bash: true, dot: true, nonegate: true, windows: false });

/** The patterns that match none of the names. */
export function unmatched(patterns: string[], names: string[]): string[] {
  return patterns.filter((pattern) => !names.some((name) => matcher([pattern])(name)));
}

/** The listed tables, and then those among `available`, the tables of the source's `schema`, that the patterns take. */
export function tableJobs(job: JobSettings, schema: string | undefined, available: string[]): TableJob[] {
  const { include = [], exclude = [], defaults = {}, tables = [] } = job;
  const fold = (name: string): string => (job.names === 'lower' ? name.toLowerCase() : name);
  const listed = new Set(
    tables.filter(({ fromSchema = schema }) => fromSchema === schema).map(({ from }) => from),
  );
  const [included, excluded] = [matcher(include), matcher([...exclude, 'colcodec_*'])];
  const matches = available.filter((name) => included(name) && !excluded(name) && !listed.has(name));
  return [...tables, ...matches.map((from): TableEntry => ({ from }))].map((entry) => ({
    ...entry,
    to: entry.to ?? fold(entry.from),
    fromSchema: entry.fromSchema ?? defaults.fromSchema,
    toSchema: entry.toSchema ?? defaults.toSchema,
    where: entry.where === undefined ? defaults.where : entry.where,
    zeroDates: entry.zeroDates ?? defaults.zeroDates ?? 'reject',
    deletes: entry.deletes ?? defaults.deletes,
    schemaChanges: entry.schemaChanges ?? defaults.schemaChanges,
    mode: entry.mode ?? defaults.mode,
    fold,
    defaults,
  }));
}

/** Adds the default key, cursor and column settings whose columns the table has. */
export function withDefaults(job: TableJob, dialect: Dialect, table: Table): TableJob {
  const { key, cursor, columns = {} } = job.defaults;
  const has = (name: string): boolean => findColumn(dialect, table, name) !== undefined;
  return {
    ...job,
    key: job.key ?? (key?.every(has) ? key : undefined),
    cursor: job.cursor === undefined && cursor && has(cursor) ? cursor : (job.cursor ?? undefined),
    columns: { ...Object.fromEntries(Object.entries(columns).filter(([name]) => has(name))), ...job.columns },
  };
}
