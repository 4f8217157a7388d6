/** Reads a column type that the user wrote. Only what is recognised here reaches a statement. */
import type { Column } from '../schema.js';
import { ddl } from './ddl.js';

const CHARACTERS = /^(?<base>varchar|char(?:acter)?(?: varying)?)(?: ?\( ?(?<length>\d+) ?\))?$/;
const LONGEST = 10_485_760;

export function columnOfType(name: string, written: string): Column | string {
  const type = written.trim().replace(/\s+/g, ' ').toLowerCase();
  if (type === 'bytea' || type === 'text') return ddl.roomyColumn(name, type === 'text' ? 'text' : 'binary');
  const found = CHARACTERS.exec(type)?.groups;
  if (!found)
    return /binary|blob/.test(type)
      ? "PostgreSQL's only type for bytes is bytea"
      : 'give bytea, text, varchar(n) or char(n), with no other attribute';
  const fixed = !found.base.includes('var');
  const maxChars = found.length === undefined ? undefined : Number(found.length);
  if (maxChars === undefined ? fixed : maxChars < 1 || maxChars > LONGEST)
    return `${found.base} needs a length from 1 to ${LONGEST}`;
  return {
    ...ddl.roomyColumn(name, 'text'),
    type: `${fixed ? 'character' : 'character varying'}${maxChars ? `(${maxChars})` : ''}`,
    base: fixed ? 'bpchar' : 'character varying',
    fixed,
    maxChars,
  };
}
