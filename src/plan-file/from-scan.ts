/** Writes a plan file from what `scan` has found. */
import type { ScanResult, ScannedColumn } from '../operations/scan/scan-columns.js';
import type { Proposal } from '../operations/scan/suggest.js';

/** What YAML takes for a string as it stands, also within braces. */
const PLAIN = /^(?!(true|false|null|yes|no|on|off|y|n)$)[a-z_][\w+-]*$/i;

const escaped = (text: string): string =>
  text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069\ufeff]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

/** A JSON string is valid YAML. It is kept to one line, and `${` from being read as a variable. */
function spell(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(spell).join(', ')}]`;
  if (typeof value !== 'string' || PLAIN.test(value)) return String(value);
  return escaped(JSON.stringify(value.replaceAll('${', () => '$${')));
}

const ORDER = [
  'table',
  'schema',
  'column',
  'jsonPath',
  'decode',
  'encode',
  'from',
  'to',
  'into',
  'type',
  'repair',
  'onUtf8',
  'where',
] as const;

const lineOf = (entry: Proposal['entry']): string =>
  `- { ${ORDER.flatMap((key) => (entry[key] === undefined ? [] : `${key}: ${spell(entry[key])}`)).join(', ')} }`;

/** The file's lines. `describe` says in one line what a column holds. A doubtful entry is a comment. */
export function planFromScan({ columns }: ScanResult, describe: (column: ScannedColumn) => string): string[] {
  const entries = columns.flatMap((column) =>
    (column.proposals ?? []).flatMap(({ entry, doubt }) => [
      `  # ${describe(column)}`,
      ...(doubt ? [`  # ${escaped(doubt)}`, `  # ${lineOf(entry)}`] : [`  ${lineOf(entry)}`]),
    ]),
  );
  return [
    '# Review this, and rehearse it with: colcodec apply FILE --dry-run',
    '# `into` fills a new column. With `swap: true` in its place, the column keeps its name, and forget drops the old values.',
    'convert:',
    ...entries,
  ];
}
