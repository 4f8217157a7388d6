/** The name and type of a new column. */
import { usage } from '../../../errors.js';
import type { Column } from '../../schema.js';
import type { Sql } from '../../sql.js';
import { quote } from '../core/server.js';

const CHARACTERS = /^(?<base>varchar|char(?:acter)?(?: varying)?)(?: ?\( ?(?<length>\d+) ?\))?$/;
const LONGEST = 10_485_760;

const MAX_NAME_BYTES = 63;

/** The server would cut a longer name without an error. */
export function newName(name: string): Sql {
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw usage(
      `The name ${name} is longer than PostgreSQL's ${MAX_NAME_BYTES} bytes. Choose a shorter one.`,
    );
  }
  return quote(name);
}

export function roomyColumn(name: string, family: 'binary' | 'text'): Column {
  const type = family === 'binary' ? 'bytea' : 'text';
  const charset = family === 'text' ? 'utf8mb4' : undefined;
  return { name, sql: newName(name), type, base: type, family, charset, nullable: true, keyable: true };
}

/** Reads a type that the user wrote. Only what is recognised here reaches a statement. */
export function columnOfType(name: string, written: string): Column | string {
  const type = written.trim().replace(/\s+/g, ' ').toLowerCase();
  if (type === 'bytea' || type === 'text') return roomyColumn(name, type === 'text' ? 'text' : 'binary');
  if (type === 'uuid') return { ...roomyColumn(name, 'binary'), type, base: type, family: type };
  const found = CHARACTERS.exec(type)?.groups;
  if (!found)
    return /binary|blob/.test(type)
      ? "PostgreSQL's only type for bytes is bytea"
      : 'give bytea, text, uuid, varchar(n) or char(n), with no other attribute';
  const fixed = !found.base.includes('var');
  const maxChars = found.length === undefined ? undefined : Number(found.length);
  if (maxChars === undefined ? fixed : maxChars < 1 || maxChars > LONGEST)
    return `${found.base} needs a length from 1 to ${LONGEST}`;
  return {
    ...roomyColumn(name, 'text'),
    type: `${fixed ? 'character' : 'character varying'}${maxChars ? `(${maxChars})` : ''}`,
    base: fixed ? 'bpchar' : 'character varying',
    fixed,
    maxChars,
  };
}
