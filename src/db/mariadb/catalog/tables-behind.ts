/** Finds the tables and views that a view or a condition reads. The catalogue has no list of them, so their text is searched. */
import type { TableName } from '../../schema.js';
import type { Session } from '../../session.js';
import { sql } from '../../sql.js';
import { viewText } from './definition.js';

export interface TableBehind extends TableName {
  /** Set for a table. */
  engine?: string;
  /** Set for a view. Empty if the account lacks SHOW VIEW. */
  viewText?: string;
}

/** The server spells each table in a view's text with its database. */
const IN_VIEW = /(`(?:[^`]|``)+`)\.(`(?:[^`]|``)+`)/g;
const IN_CONDITION =
  /(?:\bFROM\b|JOIN\b|,)[\s(]*(?:(`(?:[^`]|``)+`|[\p{L}\d_$]+)\s*\.\s*)?(`(?:[^`]|``)+`|[\p{L}\d_$]+)/giu;

const unquoted = (name: string): string => name.replace(/^`(.*)`$/s, '$1').replaceAll('``', '`');

const namesIn = (text: string, pattern: RegExp, ownSchema: string): TableName[] =>
  [...text.matchAll(pattern)].map(([, schema, name]) => ({
    schema: schema ? unquoted(schema) : ownSchema,
    name: unquoted(name),
  }));

/** The names in a user's condition that may be those of tables. */
export const tablesInCondition = (condition: string, currentSchema: string): TableName[] =>
  /\bSELECT\b/i.test(condition) ? namesIn(condition, IN_CONDITION, currentSchema) : [];

/** Those of `named` that exist, and after them all that the views among them read. Each comes once. */
export async function withTablesBehind(session: Session, named: TableName[]): Promise<TableBehind[]> {
  const found: TableBehind[] = [];
  const seen = new Set<string>();
  const queue = [...named];
  for (const { schema, name } of queue) {
    const id = JSON.stringify([schema, name]);
    if (seen.has(id)) continue;
    seen.add(id);
    const [row] = await session.records(
      sql`SELECT TABLE_TYPE, ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${schema} AND TABLE_NAME = ${name}`,
    );
    if (!row) continue;
    const text = row.TABLE_TYPE === 'VIEW' ? await viewText(session, { schema, name }) : undefined;
    found.push({ schema, name, engine: row.ENGINE, viewText: text });
    if (text) queue.push(...namesIn(text, IN_VIEW, schema));
  }
  return found;
}
