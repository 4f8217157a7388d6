import {
  scanColumns,
  scanOptions,
  type ScannedColumn,
  type ScanOptions,
  type ScanResult,
} from '../../operations/scan/scan-columns.js';
import { plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { size, table } from '../format.js';

const percent = (share: number): string => `${share < 0.001 ? '<0.1' : Math.floor(share * 1000) / 10}%`;

const WORDING: Record<string, string> = {
  unsure: 'unsure: decodes, but may be words, digests or ids',
  json: 'JSON, which colcodec does not convert',
  'large-object': 'numbers of large objects, which colcodec does not read or convert',
};

function contents(column: ScannedColumn): string {
  const {
    holds,
    shares,
    codec,
    wrap,
    crlf,
    decodesTo,
    oneLength,
    compressed = {},
    embeddedDataUris,
  } = column;
  const parts = Object.entries(shares).map(
    ([kind, share]) =>
      `${percent(share)} ${kind === 'unsure' ? 'doubtful (decodes, but may be words)' : kind}`,
  );
  return [
    WORDING[holds] ?? (parts.length > 1 ? parts.join(', ') : holds),
    codec && (wrap ? `lines of ${wrap}${crlf ? ' with CRLF' : ''}` : 'one line'),
    codec && `decodes to ${decodesTo === 'mixed' ? 'text and binary' : decodesTo}`,
    oneLength && `each is the ${oneLength.codec} of ${plural(oneLength.bytes, 'byte')}`,
    ...Object.entries(compressed).map(
      ([name, share]) => `${percent(share)} ${name} inside, which stays compressed`,
    ),
    embeddedDataUris !== undefined &&
      `data: URIs within the text are ${percent(embeddedDataUris)} of its bytes, and cannot be converted there`,
  ]
    .filter(Boolean)
    .join('; ');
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
  const commands = (heading: string, field: 'next' | 'ifDigests'): string[] => {
    const lines = columns.flatMap((column) => (column[field] ? [`  ${column[field]}`] : []));
    return lines.length > 0 ? [heading, ...lines] : [];
  };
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
    ...commands('Next:', 'next'),
    ...commands('Digests and UUIDs take half the room as bytes. If that is what these are:', 'ifDigests'),
  ];
}

export const scan: Command = {
  usage: 'scan',
  summary: 'List binary and text columns, and what they seem to hold',
  flags: {
    ...flagsOf(scanOptions, { table: { help: 'A table; may be repeated', absent: 'all' } }),
    ...CONNECTION,
  },
  examples: ['scan', 'scan --table mail --full'],
  async run(call) {
    const result = await scanColumns(await call.open(), await call.runOptions<ScanOptions>());
    call.output.finish(result, describeScan(result));
  },
};
