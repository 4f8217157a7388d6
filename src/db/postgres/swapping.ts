import type { Swapping, SwapParts } from '../swapping.js';
import type { Session } from '../session.js';
import { join, raw, sql, type Sql } from '../sql.js';
import { oidOf } from './catalog.js';
import { ddl } from './ddl.js';
import { dependents } from './dependents.js';
import { quote } from './server.js';
import { values } from './values.js';

/** The log and the trigger function share a name. */
const logName = ({ target, log }: SwapParts): Sql => quote(target.table.schema, log);

/** A string literal for DDL, where nothing can be bound. */
const literal = (text: string): Sql => raw(`E'${text.replace(/['\\]/g, '$&$&')}'`);

async function isCapturing(session: Session, { target, log }: SwapParts): Promise<boolean> {
  const names = sql`(${`${log}_rows`}, ${`${log}_update`})`;
  return (
    (await session.number(
      sql`SELECT count(*) FROM pg_trigger WHERE tgrelid = ${oidOf(target.table)} AND tgname IN ${names} AND tgenabled <> 'D'`,
    )) === 2
  );
}

export const swapping: Swapping = {
  dependents,
  rebuildsForNotNull: false,
  obstacle: async () => undefined,
  addShadow: (session, { target, shadow }) =>
    ddl.addColumn(session, target.table, { ...shadow, nullable: true }),

  /** The log only grows, with no unique key, so that recording a change can neither wait nor fail. */
  async startCapture(session, parts) {
    if (await isCapturing(session, parts)) return;
    const { table, key } = parts.target;
    const log = logName(parts);
    const fields = (row: string): Sql => join(key.map((column) => sql`${raw(row)}.${column.sql}`));
    const bytes = (row: string): Sql =>
      sql`${raw(row)}.${parts.column.sql}${raw(parts.column.family === 'text' ? '::text COLLATE "C"' : '')}`;
    const body = sql`BEGIN
      IF TG_OP <> 'DELETE' THEN INSERT INTO ${log} VALUES (${fields('NEW')}); END IF;
      IF TG_OP = 'DELETE' OR (TG_OP = 'UPDATE' AND NOT ROW(${fields('OLD')})::record *= ROW(${fields('NEW')})::record) THEN
        INSERT INTO ${log} VALUES (${fields('OLD')});
      END IF;
      RETURN NULL; END`;
    const [rows, update] = [quote(`${parts.log}_rows`), quote(`${parts.log}_update`)];
    for (const statement of [
      sql`CREATE TABLE ${log} AS SELECT ${join(key.map((column) => column.sql))} FROM ${table.sql} WITH NO DATA`,
      // A publication of all tables would otherwise forbid deleting from it.
      sql`ALTER TABLE ${log} REPLICA IDENTITY FULL`,
      // As definer, so that the application needs no grant on the log.
      sql`CREATE FUNCTION ${log}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS ${literal(body.parts[0])}`,
      sql`CREATE TRIGGER ${rows} AFTER INSERT OR DELETE ON ${table.sql} FOR EACH ROW EXECUTE FUNCTION ${log}()`,
      sql`CREATE TRIGGER ${update} AFTER UPDATE ON ${table.sql} FOR EACH ROW
        WHEN (${bytes('OLD')} IS DISTINCT FROM ${bytes('NEW')} OR NOT ROW(${fields('OLD')})::record *= ROW(${fields('NEW')})::record)
        EXECUTE FUNCTION ${log}()`,
      // Writes that arrive by logical replication count too.
      sql`ALTER TABLE ${table.sql} ENABLE ALWAYS TRIGGER ${rows}, ENABLE ALWAYS TRIGGER ${update}`,
    ]) {
      await session.run(statement);
    }
  },

  isCapturing,

  /** Entries go first and their rows are read after, so a change is either seen now or still has its entry. */
  async takeChanges(session, parts, limit, follow) {
    const log = logName(parts);
    const rows = await session.rows(
      sql`DELETE FROM ${log} WHERE ctid = ANY (ARRAY(SELECT ctid FROM ${log} LIMIT ${limit}))
        RETURNING ${join(parts.target.key.map(values.selectKey))}`,
    );
    return follow(rows.map((fields) => fields.map(values.toKeyPart)));
  },

  loosen: async () => {},

  async lock(session, { target }) {
    await session.run(sql`LOCK TABLE ${target.table.sql} IN ACCESS EXCLUSIVE MODE`);
  },

  async exchange(session, { target, column, shadow, oldName, log }) {
    const alter = (change: Sql): Promise<number> =>
      session.run(sql`ALTER TABLE ${target.table.sql} ${change}`);
    await alter(sql`RENAME ${column.sql} TO ${quote(oldName)}`);
    await alter(sql`RENAME ${shadow.sql} TO ${column.sql}`);
    await alter(sql`ALTER ${quote(oldName)} DROP NOT NULL, ALTER ${quote(oldName)} DROP DEFAULT`);
    // SET NOT NULL would scan the table under the lock. This check holds new writes to it until `tighten`.
    if (!column.nullable)
      await alter(sql`ADD CONSTRAINT ${quote(log)} CHECK (${column.sql} IS NOT NULL) NOT VALID`);
    if (typeof shadow.default === 'string') {
      const text =
        shadow.family === 'binary' ? `\\x${Buffer.from(shadow.default).toString('hex')}` : shadow.default;
      await alter(sql`ALTER ${column.sql} SET DEFAULT ${literal(text)}`);
    }
    if (shadow.comment)
      await session.run(
        sql`COMMENT ON COLUMN ${target.table.sql}.${column.sql} IS ${literal(shadow.comment)}`,
      );
  },

  async tighten(session, { target: { table }, column, log }) {
    if (
      !(await session.number(
        sql`SELECT count(*) FROM pg_constraint WHERE conrelid = ${oidOf(table)} AND conname = ${log}`,
      ))
    )
      return;
    // The scan runs under a weak lock. With the check valid, SET NOT NULL needs no scan of its own.
    await session.run(sql`ALTER TABLE ${table.sql} VALIDATE CONSTRAINT ${quote(log)}`);
    await session.run(sql`ALTER TABLE ${table.sql} ALTER ${column.sql} SET NOT NULL`);
    await session.run(sql`ALTER TABLE ${table.sql} DROP CONSTRAINT ${quote(log)}`);
  },

  async stopCapture(session, schema, log) {
    await session.run(sql`DROP FUNCTION IF EXISTS ${quote(schema, log)}() CASCADE`);
    await session.run(sql`DROP TABLE IF EXISTS ${quote(schema, log)}`);
  },
};
