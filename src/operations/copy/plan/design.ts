/** The table that colcodec would make for a source. */
import { isDated, type Column, type Keyed, type Table } from '../../../db/schema.js';
import { sql } from '../../../db/sql.js';
import { unsupported } from '../../../errors.js';
import { digest } from '../../../ledger/rejects.js';
import { requireSchema } from '../../../plan/checks/table.js';
import { Pipeline } from '../../../values/pipeline.js';
import type { SourceAndTarget, SourceTable, WantedColumn } from './source.js';
import type { TableJob } from './table-jobs.js';

/** The comment that a table gets as it is made. Unlike the ledger, it goes with the table when that is dropped. */
export function madeComment(name: string, { from }: TableJob, mode: 'upsert' | 'replace'): string {
  const job = digest(JSON.stringify([name, from])).slice(0, 12);
  return `Made by colcodec (${job}).${mode === 'replace' ? ' Each run replaces all its rows.' : ''}`;
}

export function mayBecomeNull({ origin, isKey }: WantedColumn, { zeroDates }: TableJob): boolean {
  return !isKey && zeroDates === 'to-null' && isDated(origin);
}

/** For each wanted column, the target's column that holds all its values, if there is such a type. */
export async function designColumns(
  { source, target }: SourceAndTarget,
  table: Table,
  wanted: WantedColumn[],
  job: TableJob,
): Promise<(Column | undefined)[]> {
  const { copying, ddl } = target.dialect;
  const isIndexed = ({ origin }: WantedColumn): boolean =>
    table.indexes.some(({ columns }) => columns.includes(origin.name));
  const map = (reading: (each: WantedColumn, i: number) => Column): Promise<(Column | undefined)[]> =>
    copying.mapColumns((work) => target.read(work), {
      columns: wanted.map((each, i) => ({
        ...reading(each, i),
        name: each.name,
        nullable: reading(each, i).nullable || mayBecomeNull(each, job),
        generated: false,
        autoUpdated: false,
        insertOnly: false,
      })),
      key: wanted.filter(({ isKey }) => isKey).map(({ name }) => name),
      indexed: wanted.filter(isIndexed).map(({ name }) => name),
      origin: source.dialect.server,
    });
  const direct = await map(({ readings }) => readings[0]);
  const mapped = direct.includes(undefined)
    ? await map(({ readings }, i) => readings[direct[i] ? 0 : readings.length - 1])
    : direct;
  return wanted.map(({ name, recipe, readings }, i) =>
    recipe
      ? { ...ddl.roomyColumn(name, Pipeline.of(recipe).resultFamily), nullable: readings[0].nullable }
      : mapped[i],
  );
}

/** A key that has to be shorter than the source's is refused if some row needs more, and not left to reject that row. */
async function checkKeyFits(
  { source, target }: SourceAndTarget,
  { table, filter }: SourceTable,
  { readings, origin }: WantedColumn,
  { maxChars, maxBytes, type }: Column,
): Promise<void> {
  const { values } = source.dialect;
  const from = readings[readings.length - 1];
  const most = maxChars ?? maxBytes;
  if (most === undefined || (from.maxChars ?? from.maxBytes ?? Infinity) <= most) return;
  if (from.family !== 'text' && from.family !== 'binary') return;
  const length = from.family === 'text' ? sql`CHAR_LENGTH(${values.select(from)})` : values.length(from);
  const longest = await source.read((session) =>
    session.number(sql`SELECT MAX(${length}) FROM ${table.sql} WHERE ${filter ?? sql`1 = 1`}`),
  );
  if (longest <= most) return;
  throw unsupported(
    `${table.name}.${origin.name} has a value of length ${longest}, but in a key ${target.dialect.server.product} has room only for ${type}. Choose another key, or mode: replace.`,
  );
}

/** The table to be made, with its key. */
export async function designTable(
  sides: SourceAndTarget,
  from: SourceTable,
  key: Column[],
  wanted: WantedColumn[],
  job: TableJob,
): Promise<Keyed> {
  const { dialect } = sides.target;
  const [schema, name] = [requireSchema(dialect, job.toSchema), job.to];
  const designed = await designColumns(sides, from.table, wanted, job);
  const unmapped = wanted
    .filter((_, i) => !designed[i])
    .map(
      ({ origin }) =>
        `${from.table.name}.${origin.name} is ${origin.type}, which has no safe match in ${dialect.server.product}`,
    );
  if (unmapped.length > 0) {
    const advice = 'Copy its text with cast: text, or leave it out with omit: true';
    throw unsupported(`${unmapped.join('; ')}. ${advice}.`);
  }
  const columns = designed as Column[];
  const places = key.map((column) => wanted.findIndex(({ origin }) => origin === column));
  const made: Keyed = {
    table: {
      schema,
      name,
      sql: dialect.quote(schema, name),
      columns,
      indexes: [],
      estimatedRows: 0,
      addColumnCost: 'instant',
    },
    key: places.map((i) => columns[i]),
  };
  const flaw = await sides.target.read((session) =>
    dialect.copying.flawOf(session, made.table, made.key, sides.source.dialect.server),
  );
  if (flaw) throw unsupported(`The table ${name} cannot be made: ${flaw}.`);
  for (const i of places) await checkKeyFits(sides, from, wanted[i], columns[i]);
  return made;
}
