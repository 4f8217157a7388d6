/**
 * MariaDB's index sorts a CHAR with the spaces that pad it, but a NO PAD collation compares it without them. So the
 * index has 'a\t' before 'a', while WHERE has it after, and a page that ends at either one loses the other. A character
 * that the collation ignores does the same, since it takes the place of a space. MySQL's index leaves the spaces out.
 */
import type { Column } from '../../schema.js';
import { join, sql, type Sql } from '../../sql.js';

const NO_PAD = /_(nopad|0900)_/;
const LONGEST_CHAR = 255;

export function misordered(column: Column): Sql | undefined {
  const { base, collation = '', maxChars = LONGEST_CHAR, sql: name } = column;
  if (base !== 'char' || !NO_PAD.test(collation) || maxChars === 0) return undefined;
  const positions = Array.from({ length: maxChars }, (_, i) => sql`SELECT ${i + 1} AS colcodec_at`);
  const character = sql`SUBSTRING(${name}, colcodec_at, 1)`;
  // Below ' a' are the characters that sort before the space, those that sort as one, and those that are ignored.
  const hasLowCharacter = sql`EXISTS (SELECT 1 FROM (${join(positions, ' UNION ')}) AS p
    WHERE colcodec_at <= CHAR_LENGTH(${name}) AND ${character} < ' a' AND ORD(CONVERT(${character} USING utf8mb4)) <> 32)`;
  // Printable ASCII needs no search, except in latin7, which has the hyphen and the apostrophe before the space.
  if (collation.startsWith('latin7_')) return hasLowCharacter;
  return sql`IF(CONVERT(${name} USING utf8mb4) COLLATE utf8mb4_bin REGEXP '[^ -~]', ${hasLowCharacter}, 0)`;
}
