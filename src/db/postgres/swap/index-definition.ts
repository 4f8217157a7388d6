/** Turns the server's definition of an index into that of its twin. */
import type { Column } from '../../schema.js';

const TOKEN = /'(?:[^']|'')*'|"(?:[^"]|"")*"|[\w$]+|\s+|::|./gsu;
const PATTERN_CLASS = /^(text|varchar|bpchar)_pattern_ops$/;
/** What may follow a column in an index's list, other than its collation or operator class. */
const PLAIN = [',', ')', 'DESC', 'NULLS'];

export interface TwinDefinition {
  /** From USING up to any WHERE. A tablespace goes between the two. */
  body: string;
  predicate: string;
}

/** `definition` is from `pg_get_indexdef`, and `column` from `quote_ident`. A string says why there can be no twin. */
export function twinDefinition(definition: string, column: string, shadow: Column): TwinDefinition | string {
  const all = definition.match(TOKEN) as string[];
  const tokens = all.slice(all.indexOf('USING'));
  const words = tokens.flatMap((token, i) => (/^\s/.test(token) ? [] : i));
  const word = (n: number): string => tokens[words[n]];
  const where = tokens.indexOf('WHERE');
  const isText = shadow.family === 'text';
  if (!['btree', 'hash', 'brin'].includes(word(1))) return `it is a ${word(1)} index`;

  for (let n = 2, depth = 0; n < words.length; n++) {
    if (word(n) === '(') depth++;
    if (word(n) === ')') depth--;
    // A function, a type or a storage option may have the column's name.
    if (
      word(n) !== column ||
      word(n + 1) === '(' ||
      word(n - 1) === '::' ||
      (depth === 1 && word(n + 1) === '=' && (where < 0 || words[n] < where))
    )
      continue;
    tokens[words[n]] = shadow.sql.parts[0];
    if (where >= 0 && words[n] > where) {
      // The shadow is NULL while it waits for its value, so no other test of it would hold the right rows.
      if (
        [1, 2, 3].map((next) => word(n + next)).join(' ') === 'IS NOT NULL' &&
        !words.some((_, i) => word(i) === 'NOT' && word(i + 1) === '(')
      )
        continue;
      return 'its condition tests the column';
    }
    if (depth !== 1 || !['(', ','].includes(word(n - 1))) return 'it has the column in an expression';
    // Bytes have no collation, and their default order already serves a LIKE.
    const leaveOut = (count: number): void => {
      for (; count > 0; count--)
        if (!isText) tokens[words[++n]] = '';
        else n++;
    };
    if (word(n + 1) === 'COLLATE') leaveOut(word(n + 3) === '.' ? 4 : 2);
    if (PATTERN_CLASS.test(word(n + 1))) {
      if (isText) tokens[words[n + 1]] = shadow.fixed ? 'bpchar_pattern_ops' : 'text_pattern_ops';
      leaveOut(1);
    }
    if (!PLAIN.includes(word(n + 1))) return `it has the operator class ${word(n + 1)}`;
  }
  const cut = where < 0 ? tokens.length : where;
  return { body: tokens.slice(0, cut).join(''), predicate: tokens.slice(cut).join('') };
}
