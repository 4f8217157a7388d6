/** The text of a swap's triggers. No name in it has a database, so that a dump loads under any. */
import { guardedColumns, type SwapNames, type SwapParts } from '../../dialect/swapping.js';
import type { Column, Keyed } from '../../schema.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { quote } from '../core/server.js';

export const EVENTS = ['INSERT', 'UPDATE', 'DELETE'] as const;
export type TriggerEvent = (typeof EVENTS)[number];
export const GUARDED_EVENTS = ['INSERT', 'UPDATE'] as const;

export const loggerName = ({ log }: SwapNames, event: TriggerEvent): string =>
  `${log}_${event.toLowerCase()}`;
export const guardName = ({ log }: SwapNames, event: TriggerEvent): string =>
  `${log}_guard_${event.toLowerCase()}`;
export const triggerNames = (names: SwapNames): string[] => [
  ...EVENTS.map((event) => loggerName(names, event)),
  ...GUARDED_EVENTS.map((event) => guardName(names, event)),
];

/** Set while colcodec writes the shadow. A statement-based binary log carries it to the replicas. */
export const ownWrite = ({ log }: SwapNames): Sql => raw(`@${log}`);

/**
 * A column was renamed, the log dropped, or the key given another type. The application's write
 * must not fail for that. The change is then missed, but the proof begins after the ALTER or is repeated for it.
 */
function ignoringSchemaErrors({ key }: Keyed, statement: Sql): Sql {
  // An ENUM's error value is "truncated" without any ALTER, and must not be missed.
  const truncated = key.some(({ family }) => family === 'enum') ? '' : ', 1265, 1292';
  return sql`BEGIN DECLARE EXIT HANDLER FOR 1054, 1146, 1264, 1366, 1406${raw(truncated)} BEGIN END; ${statement}; END`;
}

function same({ sql: name, family }: Column): Sql {
  if (family !== 'text') return sql`OLD.${name} <=> NEW.${name}`;
  // The cast would give NULL for a value longer than a packet, so such a value always counts as changed.
  return sql`IF(GREATEST(COALESCE(LENGTH(OLD.${name}), 0), COALESCE(LENGTH(NEW.${name}), 0)) >= @@max_allowed_packet, 0,
    CAST(OLD.${name} AS BINARY) <=> CAST(NEW.${name} AS BINARY))`;
}

/**
 * The log is keyed by the changed key itself, since an AUTO_INCREMENT in a trigger is unsafe for statement-based
 * replication. No change can hide behind an entry that is being taken: its taker holds that row's lock, or its gap's.
 */
export function loggerBody({ target, column, shadow, names }: SwapParts, event: TriggerEvent): Sql {
  const { key } = target;
  const record = (row: 'OLD' | 'NEW'): Sql =>
    sql`INSERT INTO ${quote(names.log)} VALUES (${join(key.map((part) => sql`${raw(row)}.${part.sql}`))})
      ON DUPLICATE KEY UPDATE ${key[0].sql} = VALUES(${key[0].sql})`;
  if (event !== 'UPDATE') return ignoringSchemaErrors(target, record(event === 'INSERT' ? 'NEW' : 'OLD'));
  return ignoringSchemaErrors(
    target,
    sql`IF NOT (${join(key.map(same), ' AND ')}) THEN ${record('OLD')}; ${record('NEW')};
      ELSEIF NOT (${same(column)} AND (${ownWrite(names)} IS NOT NULL OR ${same(shadow)})) THEN ${record('NEW')}; END IF`,
  );
}

export function guardBody(parts: SwapParts, event: TriggerEvent): Sql {
  const { target, shadow, names } = parts;
  const clear = sql`SET NEW.${shadow.sql} = NULL`;
  if (event === 'INSERT') return ignoringSchemaErrors(target, clear);
  const watched = guardedColumns(parts).map(
    (name) => target.table.columns.find((column) => column.name === name && name !== shadow.name) ?? shadow,
  );
  // A comparison that fails counts as a change.
  const compare = ignoringSchemaErrors(target, sql`SET unchanged = ${join(watched.map(same), ' AND ')}`);
  return ignoringSchemaErrors(
    target,
    sql`IF ${ownWrite(names)} IS NULL THEN BEGIN DECLARE unchanged BOOL;
      ${compare}; IF unchanged IS NOT TRUE THEN ${clear}; END IF; END; END IF`,
  );
}
