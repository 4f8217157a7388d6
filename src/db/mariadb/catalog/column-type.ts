/** Reads a column type that the user wrote. Only what is recognised here reaches a statement. */
import type { Column } from '../../schema.js';
import { quote, type MariadbServer } from '../core/server.js';

const TYPE =
  /^(?<base>(?:var)?(?:binary|char)|(?:tiny|medium|long)?(?:blob|text))(?: ?\( ?(?<length>\d+) ?\))?(?: (?:character set|charset) (?<charset>\w+))?(?: collate (?<collation>\w+))?$/;

const BLOB_BYTES: Record<string, number> = { tiny: 255, '': 65_535, medium: 2 ** 24 - 1, long: 2 ** 32 - 1 };
const LONGEST_FIXED = 255;
const LONGEST_VARYING = 65_532;

function bytesPerCharacter(charset: string): number {
  if (/^(utf8mb4|utf16|utf32|gb18030)/.test(charset)) return 4;
  if (/^(utf8|ujis|eucjpms)/.test(charset)) return 3;
  return /^(ucs2|big5|gbk|gb2312|sjis|cp932|euckr)$/.test(charset) ? 2 : 1;
}

/** Releases differ on whether `utf8` is called `utf8mb3`. */
export const collationSpellings = (name: string): string[] => [
  name,
  name.replace(/^utf8_/, 'utf8mb3_'),
  name.replace(/^utf8mb3_/, 'utf8_'),
];

/** Text is utf8mb4 and compares by its bytes, unless the type says otherwise: in most encodings, case carries data. */
export function columnOfType(server: MariadbServer, name: string, written: string): Column | string {
  if (written.trim().toLowerCase() === 'uuid')
    return server.since({ mariadb: '10.7' })
      ? { name, sql: quote(name), type: 'uuid', base: 'uuid', family: 'uuid', nullable: true, keyable: true }
      : 'only MariaDB 10.7 and later have this type; use BINARY(16)';
  const found = TYPE.exec(written.trim().replace(/\s+/g, ' ').toLowerCase())?.groups;
  if (!found)
    return 'give BINARY(n), VARBINARY(n), CHAR(n), VARCHAR(n), UUID or a BLOB or TEXT type, with no attribute but CHARACTER SET and COLLATE';
  const { base } = found;
  const family = /char|text/.test(base) ? 'text' : 'binary';
  const sized = /binary|char/.test(base);
  if (sized !== (found.length !== undefined)) return `${base} ${sized ? 'needs a' : 'takes no'} length`;
  if (family === 'binary' && (found.charset ?? found.collation)) return `${base} has no character set`;

  const wanted = found.collation ?? `${found.charset ?? 'utf8mb4'}_bin`;
  const collation =
    family === 'text' ? collationSpellings(wanted).find((each) => server.collations.has(each)) : undefined;
  if (family === 'text' && !collation?.includes('_'))
    return `this server has no ${found.collation ? `collation ${wanted} for text` : `character set ${found.charset} for text`}`;
  const charsetOf = (text: string): string => text.split('_')[0].replace(/^utf8$/, 'utf8mb3');
  const charset = collation && charsetOf(collation);
  if (found.charset && charsetOf(found.charset) !== charset)
    return `${wanted} is not a collation of ${found.charset}`;

  const length = Number(found.length);
  const width = charset ? bytesPerCharacter(charset) : 1;
  const fixed = sized && !base.startsWith('var');
  const longest = fixed ? LONGEST_FIXED : Math.floor(LONGEST_VARYING / width);
  if (length < 1 || length > longest) return `the length of ${base} must be from 1 to ${longest}`;
  return {
    name,
    sql: quote(name),
    type: sized ? `${base}(${length})` : base,
    base,
    family,
    nullable: true,
    keyable: false,
    charset,
    collation,
    fixed,
    maxBytes: sized ? length * width : BLOB_BYTES[base.slice(0, -4)],
    maxChars: sized && family === 'text' ? length : undefined,
  };
}
