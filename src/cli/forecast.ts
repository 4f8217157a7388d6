/** Prints what a dry run foresees. */
import type { Excerpt, Example } from '../jobs/columns/examples.js';
import type { Forecast } from '../jobs/columns/forecast.js';
import { plural } from '../plural.js';
import { describePlace } from '../place.js';
import { size } from './format.js';

function describeExcerpt({ bytes, text, hex }: Excerpt): string {
  const isCut = (hex === undefined ? Buffer.byteLength(text ?? '') : hex.length / 2) < bytes;
  return `${hex === undefined ? JSON.stringify(text) : `0x${hex}`}${isCut ? '...' : ''} (${size(bytes)})`;
}

export const describeExamples = (table: string | undefined, examples: Example[] = []): string[] =>
  examples.flatMap(({ column, key, before, after, rejected }) => [
    describePlace({ table, column, key }),
    `  before: ${describeExcerpt(before)}`,
    `  after:  ${rejected ? `rejected: ${rejected}` : after ? describeExcerpt(after) : 'NULL'}`,
  ]);

export const describeCosts = ({
  keptValues,
  keptBytes,
  diskBytes,
}: Pick<Forecast, 'keptValues' | 'keptBytes' | 'diskBytes'>): string[] => [
  ...(keptValues > 0
    ? [`For undo, the ledger must keep ${plural(keptValues, 'value')} of ${size(keptBytes)} in all.`]
    : []),
  `At its peak it needs about ${size(diskBytes)} more disk space, besides the server's logs.`,
];

export const describeForecast = (table: string | undefined, forecast: Forecast): string[] => [
  `The longest result is ${plural(forecast.longestResult, 'byte')}, which ${forecast.fittingType} holds.`,
  ...describeCosts(forecast),
  forecast.unforeseen,
  ...describeExamples(table, forecast.examples),
];

/** Run by hand, a swap's statements would put an empty column in the place of the real one. So they are all comments. */
export function scriptOf(statements: string[], { isSwap }: { isSwap: boolean }): string[] {
  const lines = statements.flatMap((text) => (text.startsWith('--') ? text : `${text};`).split('\n'));
  if (!isSwap || lines.length === 0) return lines;
  return [
    '-- colcodec sends these itself, and copies the values between them. Run by hand, they would lose the column.',
    ...lines.map((line) => (line.startsWith('--') ? line : `--   ${line}`)),
  ];
}

/** With `--sql`, the output is a script, in which the summary is a comment. */
export function withScript(lines: string[], script: string[] | undefined): string[] {
  if (!script) return lines;
  return [
    ...lines.map((line) => `-- ${line}`),
    ...(script.length > 0 ? script : ['-- It sends no DDL for your tables.']),
  ];
}
