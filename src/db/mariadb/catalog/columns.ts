import type { Column, Family } from '../../schema.js';
import { quote, type MariadbServer } from '../core/server.js';

const INTEGER_BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  bigint: 64,
  year: 16,
};

const FAMILIES: [RegExp, Family][] = [
  [/^(var)?binary$|blob$/, 'binary'],
  [/^(var)?char$|text$/, 'text'],
  [/^(tiny|small|medium|big)?int$|^year$/, 'integer'],
  [/^decimal$/, 'decimal'],
  [/^(float|double)$/, 'float'],
  [/^timestamp$/, 'instant'],
  // TIME runs from -838 to 838 hours.
  [/^time$/, 'interval'],
];
const SELF_NAMED: Family[] = ['bit', 'date', 'datetime', 'enum', 'set', 'uuid', 'json'];
const UNKEYABLE: Family[] = ['float', 'bit', 'set', 'json', 'other'];

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '0': '\0', Z: '\x1a' };

/** The contents of a string literal as the catalogue prints it. */
function unquote(literal: string): string {
  return literal
    .slice(1, -1)
    .replace(/''|\\(.)/gs, (_, char?: string) => (char === undefined ? "'" : (ESCAPES[char] ?? char)));
}

const LITERAL = /'(?:[^'\\]|''|\\.)*'/gs;

function defaultOf(server: MariadbServer, row: Record<string, string>): Column['default'] {
  const text = row.COLUMN_DEFAULT;
  if (text === undefined) return undefined;
  if (text === 'NULL' && /DEFAULT_GENERATED/.test(row.EXTRA)) return undefined;
  // MySQL shows a TEXT's default as an expression, _utf8mb4\'a\', and garbles all but plain ASCII in it.
  if (/DEFAULT_GENERATED/.test(row.EXTRA)) return /^_\w+\\'([ -&(-[\]-~]*)\\'$/.exec(text)?.[1] ?? null;
  if (text.startsWith('0x')) return null;
  if (!server.since({ mariadb: '10.2.7' })) return text;
  if (text === 'NULL') return undefined;
  return text.match(LITERAL)?.[0] === text ? unquote(text) : null;
}

export function variantOf({ base }: Pick<Column, 'base'>): Pick<Column, 'variant' | 'finestUnit'> {
  const variant = base === 'year' ? base : /^inet[46]$/.test(base) ? 'address' : undefined;
  return { variant, finestUnit: undefined };
}

export const signatureOf = (row: Record<string, string>): string =>
  [row.COLUMN_TYPE, row.COLLATION_NAME, row.EXTRA].join();

/** From a row of information_schema.COLUMNS. */
export function parseColumn(server: MariadbServer, row: Record<string, string>): Column {
  const base = row.DATA_TYPE.toLowerCase();
  const family =
    FAMILIES.find(([pattern]) => pattern.test(base))?.[1] ??
    SELF_NAMED.find((name) => name === base) ??
    'other';
  const number = (name: string): number | undefined =>
    row[name] === undefined ? undefined : Number(row[name]);
  const charset = row.CHARACTER_SET_NAME === 'utf8' ? 'utf8mb3' : row.CHARACTER_SET_NAME;
  return {
    name: row.COLUMN_NAME,
    sql: quote(row.COLUMN_NAME),
    type: row.COLUMN_TYPE,
    base,
    family,
    ...variantOf({ base }),
    nullable: row.IS_NULLABLE === 'YES',
    generated: /VIRTUAL|STORED|PERSISTENT/i.test(row.EXTRA),
    autoIncrement: /auto_increment/i.test(row.EXTRA),
    autoUpdated: /on update/i.test(row.EXTRA),
    invisible: /INVISIBLE/i.test(row.EXTRA),
    charset: family === 'json' ? 'utf8mb4' : charset,
    collation: row.COLLATION_NAME,
    maxBytes: number('CHARACTER_OCTET_LENGTH'),
    maxChars: base.endsWith('char') ? number('CHARACTER_MAXIMUM_LENGTH') : undefined,
    fixed: base === 'char' || base === 'binary',
    precision:
      INTEGER_BITS[base] ?? (family === 'float' ? (base === 'float' ? 32 : 64) : number('NUMERIC_PRECISION')),
    scale: number('DATETIME_PRECISION') ?? number('NUMERIC_SCALE'),
    unsigned: /\bunsigned\b/.test(row.COLUMN_TYPE.replace(LITERAL, '')),
    isRoundedAsText: family === 'float' && server.product === 'MySQL' && server.since({ mysql: '8' }),
    members: family === 'enum' || family === 'set' ? row.COLUMN_TYPE.match(LITERAL)?.map(unquote) : undefined,
    normalises: family === 'json',
    keyable: base.startsWith('inet') || (!UNKEYABLE.includes(family) && row.COLUMN_TYPE !== 'year(2)'),
    signature: signatureOf(row),
    default: defaultOf(server, row),
    comment: row.COLUMN_COMMENT || undefined,
  };
}
