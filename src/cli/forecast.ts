/** Prints what a dry run foresees. */
import type { Excerpt, Example } from '../jobs/columns/examples.js';
import type { Forecast } from '../jobs/columns/forecast.js';
import { plural } from '../plural.js';
import { size, describePlace } from './format.js';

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

/** A trigger's body has semicolons of its own. */
function terminated(statement: string): string[] {
  if (statement.startsWith('--')) return [statement];
  return /^CREATE TRIGGER .* FOR EACH ROW BEGIN/s.test(statement)
    ? ['DELIMITER ;;', `${statement};;`, 'DELIMITER ;']
    : [`${statement};`];
}

/** With `--sql`, the output is a script, in which the summary is a comment. */
export function withDdl(lines: string[], statements: string[] | undefined): string[] {
  if (!statements) return lines;
  const script = statements.flatMap(terminated).flatMap((statement) => statement.split('\n'));
  return [
    ...lines.map((line) => `-- ${line}`),
    ...(script.length > 0 ? script : ['-- It sends no DDL for your tables.']),
  ];
}
