import {
  scanColumns,
  type ScannedColumn,
  type ScanOptions,
  type ScanResult,
} from '../../operations/scan/scan-columns.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, PACING, text, toggle } from '../flags.js';
import { size, table } from '../format.js';

function contents({ holds, shares, codec, wrap, crlf, decodesTo }: ScannedColumn): string {
  const parts = Object.entries(shares).map(
    ([kind, share]) => `${share < 0.001 ? '<0.1' : Math.floor(share * 1000) / 10}% ${kind}`,
  );
  const kind =
    holds === 'unsure'
      ? 'unsure: decodes, but may be words, digests or ids'
      : parts.length > 1
        ? parts.join(', ')
        : holds;
  if (!codec) return kind;
  const layout = wrap ? `lines of ${wrap}${crlf ? ' with CRLF' : ''}` : 'one line';
  return `${kind}; ${layout}; decodes to ${decodesTo === 'mixed' ? 'text and binary' : decodesTo}`;
}

export function describeScan({ status, columns, skipped }: ScanResult): string[] {
  const rows = columns.map((column) => {
    const about = column.sampled < column.rows ? '~' : '';
    return [
      `${column.table}.${column.column}`,
      column.type,
      column.charset ?? '',
      column.rows,
      about + size(column.bytes),
      column.savedBytes ? about + size(column.savedBytes) : '',
      contents(column),
    ];
  });
  const next = columns.flatMap((column) => (column.next ? [`  ${column.next}`] : []));
  return [
    ...earlyEnd(status),
    ...(rows.length > 0
      ? table(['column', 'type', 'charset', 'rows', 'bytes', 'would save', 'holds'], rows)
      : ['No binary or text columns were found.']),
    ...(columns.some(({ sampled, rows: all }) => sampled < all)
      ? ['~ is estimated from a sample; --full reads every row.']
      : []),
    ...new Set(columns.flatMap(({ table: name, note }) => (note ? [`${name}: ${note}`] : []))),
    ...skipped.map(({ table: name, reason }) => `Skipped ${name}: ${reason}`),
    ...(next.length > 0 ? ['Next:', ...next] : []),
  ];
}

export const scan: Command = {
  usage: 'scan',
  summary: 'List binary and text columns, and what they seem to hold',
  flags: {
    table: text('A table; may be repeated', { many: true, defaultDescription: 'all' }),
    full: toggle('Read every row, not a sample'),
    ...PACING,
    ...CONNECTION,
  },
  examples: ['scan', 'scan --table mail --full'],
  async run(call) {
    const result = await scanColumns(await call.open(), await call.runOptions<ScanOptions>());
    call.output.finish(result, describeScan(result));
  },
};
