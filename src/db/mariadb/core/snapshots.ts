import type { Snapshots } from '../../dialect/snapshots.js';
import type { TableName } from '../../schema.js';
import type { Session } from '../../session.js';
import { sql } from '../../sql.js';
import { definitionOf, viewText } from '../catalog/definition.js';

const ER_TABLE_DEF_CHANGED = 1412;
const ENGINES_WITH_SNAPSHOTS = ['InnoDB', 'ROCKSDB'];
/** The server spells each table in a view's text with its database. */
const QUALIFIED_NAME = /`((?:[^`]|``)+)`\.`((?:[^`]|``)+)`/g;

const lackOf = (name: string, engine: string | undefined): string | undefined =>
  engine === undefined || ENGINES_WITH_SNAPSHOTS.includes(engine)
    ? undefined
    : `${name} uses the ${engine} engine, which has no snapshots`;

async function lackBehindView(session: Session, view: TableName): Promise<string | undefined> {
  const text = await viewText(session, view);
  if (!text) {
    // Without SHOW VIEW, any table beside the view may be one of its own.
    const tables = await session.records(
      sql`SELECT TABLE_NAME, ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${view.schema}`,
    );
    const lack = tables.map((row) => lackOf(row.TABLE_NAME, row.ENGINE)).find(Boolean);
    return lack && `${lack}, and without SHOW VIEW this account cannot tell whether ${view.name} reads it`;
  }
  const named = new Map([...text.matchAll(QUALIFIED_NAME)].map(([whole, ...parts]) => [whole, parts]));
  for (const parts of named.values()) {
    const [schema, name] = parts.map((part) => part.replaceAll('``', '`'));
    const [row] = await session.records(
      sql`SELECT TABLE_TYPE, ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${schema} AND TABLE_NAME = ${name}`,
    );
    const isOtherView = row?.TABLE_TYPE === 'VIEW' && name !== view.name;
    const lack = isOtherView ? await lackBehindView(session, { schema, name }) : lackOf(name, row?.ENGINE);
    if (lack) return lack;
  }
  return undefined;
}

export const snapshots: Snapshots = {
  codesOfChangedTable: [ER_TABLE_DEF_CHANGED],
  async whyLeftOut(session, table) {
    const { TABLE_TYPE, ENGINE } = definitionOf(table).table;
    return TABLE_TYPE === 'VIEW' ? lackBehindView(session, table) : lackOf(table.name, ENGINE);
  },
};
