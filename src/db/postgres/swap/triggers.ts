/**
 * The text of a swap's triggers, and of the one function that they all call. Only the function names columns: a WHEN
 * clause that did would forbid others to alter them.
 */
import { guardedColumns, hasUniqueIndex, type SwapNames, type SwapParts } from '../../dialect/swapping.js';
import { namesOf } from '../../schema.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import { literal, quote } from '../core/server.js';

/** The log and the function share a name. */
export const logName = ({ target, names }: SwapParts): Sql => quote(target.table.schema, names.log);

/** This setting holds the log's name while colcodec writes the shadow. */
export const OWN_WRITE = 'colcodec.writing';

export const loggerNames = ({ log }: SwapNames): string[] => [`${log}_rows`, `${log}_update`];

/** Each trigger's name, and its definition after that. */
export function triggers(parts: SwapParts): [name: string, definition: Sql][] {
  const { target, names } = parts;
  const others = sql`WHEN (current_setting(${literal(OWN_WRITE)}, true) IS DISTINCT FROM ${literal(names.log)} OR pg_trigger_depth() > 0)`;
  const on = (events: string, when: Sql): Sql =>
    sql`${raw(events)} ON ${target.table.sql} FOR EACH ROW ${when} EXECUTE FUNCTION ${logName(parts)}()`;
  const [rows, update] = loggerNames(names);
  const all: [string, Sql][] = [
    [rows, on('AFTER INSERT OR DELETE', NOTHING)],
    [update, on('AFTER UPDATE', others)],
  ];
  return hasUniqueIndex(parts)
    ? [...all, [`${names.log}_guard`, on('BEFORE INSERT OR UPDATE', others)]]
    : all;
}

/** A column was renamed or dropped, or has another type than when the session first ran the function. */
const ALTERED = raw('undefined_column OR datatype_mismatch OR data_exception');

/**
 * The log only grows, with no unique key, so that recording a change can neither wait nor fail. A change whose key
 * cannot be read is recorded as NULL, which tells that capture has a gap. Nothing is written inside a block that
 * catches errors, since that would take a transaction number for each row.
 */
export function functionBody(parts: SwapParts): string {
  const { target, column, shadow } = parts;
  const log = logName(parts);
  const key = namesOf(target.key);
  const row = (version: string, names: string[]): Sql =>
    sql`ROW(${join(names.map((name) => sql`${raw(version)}.${quote(name)}`))})`;
  const same = (names: string[]): Sql => sql`${row('OLD', names)}::record *= ${row('NEW', names)}::record`;
  const guarded = guardedColumns(parts);
  const guard = sql`IF TG_WHEN = 'BEFORE' THEN
      BEGIN
        IF NEW.${shadow.sql} IS NULL THEN RETURN NEW; END IF;
        IF TG_OP = 'UPDATE' THEN IF ${same(guarded)} THEN RETURN NEW; END IF; END IF;
      EXCEPTION WHEN ${ALTERED} THEN NULL; END;
      BEGIN NEW.${shadow.sql} := NULL; EXCEPTION WHEN ${ALTERED} THEN NULL; END;
      RETURN NEW;
    END IF;`;
  return sql`DECLARE old_key ${log}; new_key ${log}; moved boolean := TG_OP = 'DELETE';
    BEGIN
    ${guarded.length > 0 ? guard : NOTHING}
    BEGIN
      IF TG_OP = 'UPDATE' THEN
        moved := NOT ${same(key)};
        IF NOT moved AND ${same([column.name, shadow.name])} THEN RETURN NEW; END IF;
      END IF;
      IF moved THEN old_key := ${row('OLD', key)}; END IF;
      IF TG_OP <> 'DELETE' THEN new_key := ${row('NEW', key)}; END IF;
    EXCEPTION WHEN ${ALTERED} THEN NULL; END;
    IF moved THEN INSERT INTO ${log} VALUES (old_key.*); END IF;
    IF TG_OP <> 'DELETE' THEN INSERT INTO ${log} VALUES (new_key.*); END IF;
    RETURN NEW;
    END`.parts[0];
}
