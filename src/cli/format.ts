import { runsOf } from '../db/sql.js';
import type { Warning } from '../events.js';
import { describePlace } from '../place.js';
import { count, plural } from '../plural.js';

/** Names and keys are users' text. Escaping keeps them from moving the cursor or forging a line. */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export const describeMediaTypes = (dropped: number): string =>
  `The results lack the media type of ${plural(dropped, 'data: URI')}. To keep media types, use --media-type-into COLUMN.`;

export function size(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGT'[power - 1]}iB`;
}

export function duration(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole}s`;
  return whole < 3600
    ? `${Math.floor(whole / 60)}m${whole % 60}s`
    : `${Math.floor(whole / 3600)}h${Math.floor((whole % 3600) / 60)}m`;
}

/** Lines of aligned columns. Numbers stand to the right. */
export function table(header: string[], rows: (string | number)[][]): string[] {
  const texts = [header, ...rows].map((row) =>
    row.map((cell) => (typeof cell === 'number' ? count(cell) : printable(cell))),
  );
  const widths = header.map((_, i) => texts.reduce((most, row) => Math.max(most, row[i].length), 0));
  const pad = (text: string, i: number): string =>
    typeof rows[0]?.[i] === 'number' ? text.padStart(widths[i]) : text.padEnd(widths[i]);
  return texts.map((row) => row.map(pad).join('  ').trimEnd());
}

const LINE_WIDTH = 80;

/** Fills lines with the pieces, and a space between two. */
export function wrapped(pieces: string[], indent: string): string[] {
  const lines = runsOf(pieces, Infinity, LINE_WIDTH + 1 - indent.length, ({ length }) => length + 1);
  return [...lines].map((line) => indent + line.join(' '));
}

/** Stands under a table of results, such as `Total of 2 tables: 5 copied, 0 rejected.` */
export function totalLine<Name extends string>(tables: Record<Name, number>[], names: Name[]): string {
  const sums = names.map((name) => `${count(tables.reduce((sum, each) => sum + each[name], 0))} ${name}`);
  return `Total of ${plural(tables.length, 'table')}: ${sums.join(', ')}.`;
}

export function describeWarning(warning: Warning): string {
  const { code, message, repairs, sql } = warning;
  const place = describePlace(warning);
  const hint =
    repairs && `. ${code === 'MALFORMED' ? 'Try' : 'To restore it, use'} --repair ${repairs.join(',')}`;
  return `${place && `${place}: `}${message} [${code}]${hint ?? ''}${sql ? `. See it with: ${sql}` : ''}`;
}

export const describeEntry = ({
  table: name,
  column,
  into,
}: {
  table: string;
  column: string;
  into?: string;
}): string => `${name}.${column}${into === undefined ? '' : ` -> ${into}`}`;
