import type { FormChange } from '../../operations/scan/form-change.js';
import {
  scanColumns,
  scanOptions,
  type ScannedColumn,
  type ScanOptions,
  type ScanResult,
} from '../../operations/scan/scan-columns.js';
import { dryRunOf } from '../../operations/scan/suggest.js';
import { planFromScan } from '../../plan-file/from-scan.js';
import { plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, flagsOf, ownSwitch } from '../flags.js';
import { describePlace } from '../../place.js';
import { printable, size, table, wrapped } from '../format.js';

const percent = (share: number): string => `${share < 0.001 ? '<0.1' : Math.floor(share * 1000) / 10}%`;

const WORDING: Record<string, string> = {
  unsure: 'unsure: decodes, but may be words, digests or ids',
  json: 'JSON',
  'large-object': 'numbers of large objects, which colcodec does not read or convert',
};

function describeChange({ form, changes }: ScannedColumn): string | undefined {
  if (!changes) return undefined;
  const [last, first] = [changes.lastKey, changes.firstKey].map((key) => describePlace({ key }));
  const [before, after] = changes.isEncodedAfter ? ['plain', form] : [form, 'plain'];
  return `${before} up to ${last}, and ${after} from ${first}`;
}

function contents(column: ScannedColumn): string {
  const { holds, shares, codec, form, wrap, crlf, decodesTo, oneLength, latin1, uuidOrder } = column;
  const { compressed = {}, jsonFields = [], embeddedDataUris } = column;
  const parts = Object.entries(shares).map(
    ([kind, share]) =>
      `${percent(share)} ${kind === 'unsure' ? 'doubtful (decodes, but may be words)' : kind}`,
  );
  const isLayered =
    form !== undefined && form !== codec && (codec !== undefined || Object.values(compressed)[0] >= 0.95);
  const kinds = WORDING[holds] ?? (parts.length > 1 ? parts.join(', ') : holds);
  return [
    latin1?.isDeclared
      ? 'UTF-8, though the column is latin1'
      : latin1
        ? `text in Latin-1 or the like${latin1.withUtf8 ? ', and some in UTF-8' : ''}`
        : isLayered && parts.length === 1
          ? form
          : kinds,
    isLayered && parts.length > 1 && form,
    describeChange(column),
    codec && (wrap ? `lines of ${wrap}${crlf ? ' with CRLF' : ''}` : 'one line'),
    codec && !isLayered && `decodes to ${decodesTo === 'mixed' ? 'text and binary' : decodesTo}`,
    oneLength && `each is the ${oneLength.codec} of ${plural(oneLength.bytes, 'byte')}`,
    uuidOrder && `each is a UUID, as the codec ${uuidOrder} has it`,
    ...Object.entries(isLayered ? {} : compressed).map(([name, share]) => `${percent(share)} ${name} inside`),
    ...jsonFields.map((field) => `${field.form} at ${field.path}`),
    embeddedDataUris !== undefined &&
      jsonFields.length === 0 &&
      `data: URIs within the text are ${percent(embeddedDataUris)} of its bytes, and cannot be converted there`,
  ]
    .filter(Boolean)
    .join('; ');
}

const nameOf = ({ table: name, column }: ScannedColumn): string => `${name}.${column}`;

/** `~` marks an estimate. */
const sizeOf = ({ sampled, rows }: ScannedColumn, bytes: number): string =>
  (sampled < rows ? '~' : '') + size(bytes);

const isFinding = (column: ScannedColumn): boolean =>
  Boolean(column.form ?? column.latin1 ?? column.jsonFields ?? column.embeddedDataUris) &&
  (column.proposals !== undefined || !column.form || column.note !== undefined);

function describeFinding(column: ScannedColumn): string[] {
  const { type, rows, bytes, savedBytes, form, codec, proposals = [] } = column;
  const saving = savedBytes && form === codec ? `; would save ${sizeOf(column, savedBytes)}` : '';
  return [
    `${nameOf(column)}: ${type}, ${plural(rows, 'row')}, ${sizeOf(column, bytes)}${saving}`,
    ...wrapped(contents(column).split(/(?<=;) /), '  '),
    ...proposals.map(({ entry }, i) => `  ${i === 0 ? column.next : dryRunOf(entry)}`),
  ];
}

function describeFindings(columns: ScannedColumn[]): string[] {
  const findings = columns.filter(isFinding);
  const digests = columns.filter(({ ifDigests }) => ifDigests).map(nameOf);
  return [
    ...findings.flatMap(describeFinding),
    ...(digests.length > 0
      ? [
          'These may be digests or UUIDs, which take half the room as bytes:',
          ...wrapped(digests.join(',\0').split('\0'), '  '),
        ]
      : []),
    `${plural(findings.length, 'finding')} in ${plural(columns.length, 'column')}. --all lists every column, and --plan writes a plan file.`,
  ];
}

function describeAll(columns: ScannedColumn[]): string[] {
  const rows = columns.map((column) => [
    nameOf(column),
    column.type,
    column.charset ?? '',
    column.rows,
    sizeOf(column, column.bytes),
    column.savedBytes ? sizeOf(column, column.savedBytes) : '',
    contents(column),
  ]);
  const commands = (heading: string, field: 'next' | 'ifDigests'): string[] => {
    const lines = columns.flatMap((column) => (column[field] ? [`  ${column[field]}`] : []));
    return lines.length > 0 ? [heading, ...lines] : [];
  };
  return [
    ...table(['column', 'type', 'charset', 'rows', 'bytes', 'would save', 'holds'], rows),
    ...commands('Next:', 'next'),
    ...commands('Digests and UUIDs take half the room as bytes. If that is what these are:', 'ifDigests'),
  ];
}

function describeGaps({ skipped }: ScanResult, shown: ScannedColumn[]): string[] {
  return [
    ...(shown.some(({ sampled, rows }) => sampled < rows)
      ? ['~ is estimated from a sample; --full reads every row.']
      : []),
    ...new Set(shown.flatMap(({ table: name, note }) => (note ? [`${name}: ${note}`] : []))),
    ...skipped.map(({ table: name, reason }) => `Skipped ${name}: ${reason}`),
  ];
}

export function describeScan(result: ScanResult, { all = false } = {}): string[] {
  const { status, columns } = result;
  return [
    ...earlyEnd(status),
    ...(columns.length === 0
      ? ['No binary or text columns were found.']
      : (all ? describeAll : describeFindings)(columns)),
    ...describeGaps(result, all ? columns : columns.filter(isFinding)),
  ];
}

/** A plan is committed, and any other key may be a secret. */
const hasNumbers = (change: FormChange | undefined): boolean =>
  Object.values({ ...change?.firstKey }).every((part) => /^-?\d{1,19}$/.test(part));

function describeAsPlan(result: ScanResult): string[] {
  const lacking = result.columns.filter((column) => isFinding(column) && !column.proposals);
  const summary = (column: ScannedColumn): string =>
    printable(
      `${nameOf(column)}, ${sizeOf(column, column.bytes)}: ${contents({ ...column, changes: hasNumbers(column.changes) ? column.changes : undefined })}`,
    );
  const remarks = [
    ...earlyEnd(result.status, 'Columns are missing.'),
    ...lacking.map(summary),
    ...describeGaps(result, lacking),
  ];
  return [...planFromScan(result, summary), ...remarks.map((line) => `# ${printable(line)}`)];
}

export const scan: Command = {
  usage: 'scan',
  summary: 'Find the columns that hold encoded or compressed values',
  flags: {
    ...flagsOf(scanOptions, {
      table: { help: 'A table; may be repeated', absent: 'all' },
      column: { help: 'A column; may be repeated', absent: 'all' },
    }),
    all: ownSwitch('all', 'List every binary and text column, not only the findings'),
    plan: ownSwitch('plan', 'Print a plan file for the findings'),
    ...CONNECTION,
  },
  examples: ['scan', 'scan --table mail --full', 'scan --plan > shrink.yaml'],
  async run(call) {
    const { all, plan, column } = call.given;
    const result = await scanColumns(await call.open(), await call.runOptions<ScanOptions>('all', 'plan'));
    if (!plan) return call.output.finish(result, describeScan(result, { all: Boolean(all ?? column) }));
    const lines = describeAsPlan(result);
    call.output.finish({ ...result, plan: `${lines.join('\n')}\n` }, lines);
  },
};
