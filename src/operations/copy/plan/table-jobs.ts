/** From a job's patterns, defaults and entries to the settings of each table. */
import type { Dialect } from '../../../db/dialect/dialect.js';
import type { Table } from '../../../db/schema.js';
import { ColcodecError } from '../../../errors.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { matcher } from '../../../plan/patterns.js';
import type { JobSettings, TableEntry } from './job-schema.js';

type Defaults = NonNullable<JobSettings['defaults']>;

/** One table of a job. */
export interface TableJob extends TableEntry {
  to: string;
  zeroDates: 'reject' | 'to-null';
  /** The target's name for a column that is not renamed. */
  fold(name: string): string;
  /** Its own settings, without the defaults. */
  entry: TableEntry;
  /** The defaults that depend on the table's columns. See `withDefaults`. */
  defaults: Defaults;
}

/** The patterns that match none of the names. */
export function unmatched(patterns: string[], names: string[]): string[] {
  return patterns.filter((pattern) => !names.some((name) => matcher([pattern])(name)));
}

/** A test of whether the job's patterns take a table. */
export function isIncluded({ include = [], exclude = [] }: JobSettings): (name: string) => boolean {
  const [included, excluded] = [matcher(include), matcher([...exclude, 'colcodec_*'])];
  return (name) => included(name) && !excluded(name);
}

/** The tables that `--table` names, by their names in the source or else in the target. */
export function chosenTables(jobs: TableJob[], names: string[] | undefined): TableJob[] {
  if (!names) return jobs;
  const chosen = names.flatMap((name) => {
    const bySource = jobs.filter(({ from }) => from === name);
    const found = bySource.length > 0 ? bySource : jobs.filter(({ to }) => to === name);
    if (found.length > 0) return found;
    const some = jobs.slice(0, 20).map(({ from }) => from);
    throw new ColcodecError(
      'NO_TABLE',
      `The job has no table ${name}. It has ${some.join(', ')}${jobs.length > some.length ? ' and more' : ''}.`,
    );
  });
  return jobs.filter((job) => chosen.includes(job));
}

/** The listed tables, and then those among `available`, the tables of the source's `schema`, that the patterns take. */
export function tableJobs(job: JobSettings, schema: string | undefined, available: string[]): TableJob[] {
  const { defaults = {}, tables = [] } = job;
  const fold = (name: string): string => (job.names === 'lower' ? name.toLowerCase() : name);
  const listed = new Set(
    tables.filter(({ fromSchema = schema }) => fromSchema === schema).map(({ from }) => from),
  );
  const matches = available.filter(isIncluded(job)).filter((name) => !listed.has(name));
  return [...tables, ...matches.map((from): TableEntry => ({ from }))].map((entry) => ({
    ...entry,
    to: entry.to ?? fold(entry.from),
    fromSchema: entry.fromSchema ?? defaults.fromSchema,
    toSchema: entry.toSchema ?? defaults.toSchema,
    where: entry.where === undefined ? defaults.where : entry.where,
    zeroDates: entry.zeroDates ?? defaults.zeroDates ?? 'reject',
    deletes: entry.deletes ?? defaults.deletes,
    schemaChanges: entry.schemaChanges ?? defaults.schemaChanges,
    maxDeletes: entry.maxDeletes ?? defaults.maxDeletes,
    mode: entry.mode ?? defaults.mode,
    entry,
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
