import type { Param, Sql } from '../../sql.js';

/** Beyond this, binding is cheaper than parsing. */
const MOST_CHARACTERS = 2 ** 16;
const PRINTABLE_ASCII = /^[ -~]*$/;

/** Reads the same under every `sql_mode`. */
function literal(text: string | null): string {
  if (text === null) return 'NULL';
  return text.includes('\\')
    ? `_ascii X'${Buffer.from(text).toString('hex')}'`
    : `'${text.replaceAll("'", "''")}'`;
}

const isPlain = (value: Param): value is string | null =>
  value === null || (typeof value === 'string' && PRINTABLE_ASCII.test(value));

/** The statement with its values written out, if all are NULL or plain ASCII. Cells are bytes, and so stay bound. */
export function withLiterals(statement: Sql): string | undefined {
  const { values } = statement;
  if (!values.every(isPlain)) return undefined;
  if (values.reduce((sum, value) => sum + (value?.length ?? 0), 0) > MOST_CHARACTERS) return undefined;
  // The spaces keep a literal from joining its neighbour.
  return statement.render((position) => ` ${literal(values[position - 1])} `);
}
