import type { Column, Keyed, Table } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { sql } from '../../sql.js';
import { generatedFrom, mentions, versioning } from '../catalog/catalog.js';
import { definitionLines, userTriggers } from '../catalog/definition.js';
import { describeForeignKey, foreignKeysOn } from '../catalog/foreign-keys.js';

export async function viewsUsing(session: Session, table: Table, column: Column): Promise<string[]> {
  const views = await session.records(
    sql`SELECT TABLE_NAME AS name, VIEW_DEFINITION AS body FROM information_schema.VIEWS
      WHERE TABLE_SCHEMA <> 'sys' AND LOCATE(${table.name}, VIEW_DEFINITION) > 0`,
  );
  return views
    .filter(({ body }) => body.includes(table.sql.parts[0]) && mentions(body, column.name))
    .map(({ name }) => `view ${name}`);
}

export async function dependents(session: Session, { table }: Keyed, column: Column): Promise<string[]> {
  const lines = await definitionLines(session, table);
  const checks = lines.filter((line) => mentions(/\bCHECK \((.*)/.exec(line)?.[1] ?? '', column.name));
  const defaults = table.columns.filter(
    (other, i) => other.default === null && mentions(/ DEFAULT (.*)/.exec(lines[i])?.[1] ?? '', column.name),
  );
  const partitioning = lines.filter((line) => /PARTITION BY/.test(line) && mentions(line, column.name));
  const grantees = await session.texts(
    sql`SELECT DISTINCT GRANTEE FROM information_schema.COLUMN_PRIVILEGES
      WHERE TABLE_SCHEMA = ${table.schema} AND TABLE_NAME = ${table.name} AND COLUMN_NAME = ${column.name}`,
  );
  const keys = [
    await foreignKeysOn(session, 'child', table, [column]),
    await foreignKeysOn(session, 'parent', table, [column]),
  ];
  const usesColumn = ({ body }: Records[0]): boolean => mentions(body ?? '', column.name);
  return [
    ...new Set(keys.flat().map(describeForeignKey)),
    ...checks.map(
      (line) => `check constraint ${/^CONSTRAINT .(.*?). CHECK/.exec(line)?.[1] ?? 'of a column'}`,
    ),
    ...defaults.map(({ name }) => `the default of ${name}`),
    ...partitioning.map(() => 'the partitioning'),
    ...generatedFrom(table, lines, [column]),
    ...versioning(lines),
    ...(await viewsUsing(session, table, column)),
    ...(await userTriggers(session, table)).filter(usesColumn).map(({ name }) => `trigger ${name}`),
    ...grantees.map((grantee) => `a column grant to ${grantee}`),
  ];
}
