import type { Swapping, SwapParts } from '../swapping.js';
import type { Column, Keyed } from '../schema.js';
import type { Session } from '../session.js';
import { join, NOTHING, raw, sql, type Sql } from '../sql.js';
import { createCatalog, listTriggers } from './catalog.js';
import { alter, definition, literal } from './ddl.js';
import { dependents } from './dependents.js';
import { quote, type MariadbServer } from './server.js';
import type { MariadbSession } from './session.js';
import { values } from './values.js';

const EVENTS = ['INSERT', 'UPDATE', 'DELETE'] as const;
type TriggerEvent = (typeof EVENTS)[number];

const logTable = ({ target, log }: SwapParts): Sql => quote(target.table.schema, log);
const triggerName = (log: string, event: TriggerEvent): string => `${log}_${event.toLowerCase()}`;

/**
 * The log is keyed by the changed key itself, since an AUTO_INCREMENT in a trigger is unsafe for statement-based
 * replication. No change can hide behind an entry that is being taken: its taker holds that row's lock, or its gap's.
 */
function triggerBody(parts: SwapParts, event: TriggerEvent): Sql {
  const { key } = parts.target;
  const record = (row: 'OLD' | 'NEW'): Sql =>
    sql`INSERT INTO ${logTable(parts)} VALUES (${join(key.map((column) => sql`${raw(row)}.${column.sql}`))})
      ON DUPLICATE KEY UPDATE ${key[0].sql} = VALUES(${key[0].sql})`;
  if (event !== 'UPDATE') return record(event === 'INSERT' ? 'NEW' : 'OLD');
  const same = (column: Column): Sql =>
    sql`CAST(OLD.${column.sql} AS BINARY) <=> CAST(NEW.${column.sql} AS BINARY)`;
  const value = parts.column.sql;
  // The cast would give NULL for a value longer than a packet, so such a value always counts as changed.
  const sameValue = sql`IF(GREATEST(COALESCE(LENGTH(OLD.${value}), 0), COALESCE(LENGTH(NEW.${value}), 0)) >= @@max_allowed_packet, 0, ${same(parts.column)})`;
  const sameKey = join(
    key.map((column) =>
      column.family === 'text' ? same(column) : sql`OLD.${column.sql} = NEW.${column.sql}`,
    ),
    ' AND ',
  );
  return sql`IF NOT (${sameKey}) THEN ${record('OLD')}; ${record('NEW')}; ELSEIF NOT (${sameValue}) THEN ${record('NEW')}; END IF`;
}

export function createSwapping(server: MariadbServer): Swapping {
  const manyTriggers = server.since({ mariadb: '10.2.3', mysql: '5.7.2' });
  const blobDefaults = server.since({ mariadb: '10.2.1', mysql: '8.0.13' });
  // Changing nullability rebuilds a table, but changing a default does not. So where a BLOB can have a default,
  // whichever of the two columns inserts leave out is NOT NULL DEFAULT ''. Elsewhere both are nullable for a while.
  const asExchanged = (column: Column): Column => (blobDefaults ? column : { ...column, nullable: true });
  const unnamed = (column: Column): Column =>
    blobDefaults && !column.nullable ? { ...column, default: column.default ?? '' } : column;

  async function fullDefinition(session: Session, column: Column): Promise<Sql> {
    const value = typeof column.default === 'string' ? await literal(session, column.default) : undefined;
    const inBrackets = server.product === 'MySQL' && /blob|text/.test(column.base);
    return sql`${definition(column)}
      ${value ? sql`DEFAULT ${inBrackets ? sql`(${value})` : value}` : NOTHING}
      ${raw(column.invisible ? 'INVISIBLE' : '')}
      ${column.comment ? sql`COMMENT ${await literal(session, column.comment)}` : NOTHING}`;
  }

  async function freeTiming(
    session: Session,
    { table, key }: Keyed,
    event: TriggerEvent,
  ): Promise<string | undefined> {
    const taken = manyTriggers
      ? []
      : (await listTriggers(session, table)).filter((trigger) => trigger.event === event);
    // Before an insert, an AUTO_INCREMENT key is not known yet.
    const timings =
      event === 'INSERT' && key.some((column) => column.autoIncrement) ? ['AFTER'] : ['AFTER', 'BEFORE'];
    return timings.find((timing) => !taken.some((trigger) => trigger.timing === timing));
  }

  async function missingTriggers(session: Session, parts: SwapParts): Promise<TriggerEvent[]> {
    const present = await listTriggers(session, parts.target.table);
    return EVENTS.filter((event) => !present.some(({ name }) => name === triggerName(parts.log, event)));
  }

  async function setNullable(session: Session, parts: SwapParts, nullable: boolean): Promise<void> {
    if (blobDefaults || parts.column.nullable) return;
    const table = await createCatalog(server).describe(
      session,
      parts.target.table.name,
      parts.target.table.schema,
    );
    const column = table?.columns.find(({ name }) => name === parts.column.name);
    if (!table || !column || column.nullable === nullable) return;
    await alter(
      session,
      table,
      sql`MODIFY ${column.sql} ${await fullDefinition(session, { ...column, nullable })}`,
    );
  }

  return {
    dependents,
    rebuildsForNotNull: !blobDefaults,

    async obstacle(session, target) {
      for (const event of EVENTS) {
        if (await freeTiming(session, target, event)) continue;
        const names = (await listTriggers(session, target.table))
          .filter((trigger) => trigger.event === event)
          .map(({ name }) => name);
        return `this server allows one trigger for each event and timing, and none that can follow ${event} is free (${names.join(', ')}). Merge or drop a trigger, or use --into`;
      }
      const [cascade] = await session.texts(
        sql`SELECT k.CONSTRAINT_NAME FROM information_schema.KEY_COLUMN_USAGE k JOIN information_schema.REFERENTIAL_CONSTRAINTS r
            ON r.CONSTRAINT_NAME = k.CONSTRAINT_NAME
          WHERE k.TABLE_SCHEMA = ${target.table.schema} AND k.TABLE_NAME = ${target.table.name}
            AND r.CONSTRAINT_SCHEMA = ${target.table.schema} AND r.TABLE_NAME = ${target.table.name}
            AND r.UPDATE_RULE = 'CASCADE' AND k.COLUMN_NAME IN (${join(target.key.map(({ name }) => name))})`,
      );
      return (
        cascade &&
        `foreign key ${cascade} can change its key without firing a trigger. Choose another key with --key, or drop ON UPDATE CASCADE`
      );
    },

    async addShadow(session, { target, shadow }) {
      const column = unnamed({ ...asExchanged(shadow), default: undefined, comment: undefined });
      await alter(
        session,
        target.table,
        sql`ADD COLUMN ${shadow.sql} ${await fullDefinition(session, column)}`,
      );
    },

    async startCapture(session, parts) {
      const { table, key } = parts.target;
      const columns = key.map(
        (column) =>
          sql`${column.sql} ${definition(column)}${raw(column.family === 'instant' ? ' DEFAULT CURRENT_TIMESTAMP' + (column.scale ? `(${column.scale})` : '') : '')}`,
      );
      await session.run(
        sql`CREATE TABLE IF NOT EXISTS ${logTable(parts)} (${join(columns)}, PRIMARY KEY (${join(key.map((column) => column.sql))})) ENGINE=InnoDB`,
      );
      for (const event of await missingTriggers(session, parts)) {
        const timing = (await freeTiming(session, parts.target, event)) ?? 'AFTER';
        await session.run(
          sql`CREATE TRIGGER ${quote(table.schema, triggerName(parts.log, event))} ${raw(`${timing} ${event}`)} ON ${table.sql}
            FOR EACH ROW ${triggerBody(parts, event)}`,
        );
      }
    },

    isCapturing: async (session, parts) => (await missingTriggers(session, parts)).length === 0,

    async takeChanges(session, parts, limit, follow) {
      const { key } = parts.target;
      const log = logTable(parts);
      const rows = await session.rows(
        sql`SELECT ${join(key.map(values.selectKey))} FROM ${log} LIMIT ${limit}`,
      );
      const keys = rows.map((fields) => fields.map(values.toKeyPart));
      const result = await follow(keys);
      for (let at = 0; at < keys.length; at += values.maxKeys) {
        // A scan would wait on the entries of the application's open transactions.
        await session.run(
          sql`DELETE ${log} FROM ${log} FORCE INDEX (PRIMARY) WHERE ${values.among(key, keys.slice(at, at + values.maxKeys))}`,
        );
      }
      return result;
    },

    loosen: (session, parts) => setNullable(session, parts, true),
    tighten: (session, parts) => setNullable(session, parts, false),

    async lock(session, parts, ledgerTables) {
      const tables = [parts.target.table.sql, logTable(parts), ...ledgerTables];
      (session as MariadbSession).holdsTableLocks = true;
      await session.run(sql`LOCK TABLES ${join(tables.map((table) => sql`${table} WRITE`))}`);
    },

    async exchange(session, { target, column, shadow, oldName }) {
      // INPLACE makes the server fail rather than copy the table under the lock.
      await session.run(
        sql`ALTER TABLE ${target.table.sql}
          CHANGE ${column.sql} ${quote(oldName)} ${await fullDefinition(session, unnamed(asExchanged(column)))},
          CHANGE ${shadow.sql} ${column.sql} ${await fullDefinition(session, asExchanged(shadow))}, ALGORITHM=INPLACE`,
      );
    },

    async stopCapture(session, schema, log) {
      for (const event of EVENTS) {
        await session.run(sql`DROP TRIGGER IF EXISTS ${quote(schema, triggerName(log, event))}`);
      }
      await session.run(sql`DROP TABLE IF EXISTS ${quote(schema, log)}`);
    },
  };
}
