import { decodeColumn, encodeColumn, recodeColumn } from '../../operations/convert/convert-column.js';
import {
  convertOptions,
  recodeOptions,
  type ConvertOptions,
  type RecodeOptions,
} from '../../operations/convert/options.js';
import type { ConvertResult } from '../../operations/convert/result.js';
import { commandLine } from '../../plan/options/command-line.js';
import { count, plural } from '../../plural.js';
import type { Verb } from '../../values/pipeline.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, flagsOf, RECODE_WORDING } from '../flags.js';
import { describeForecast, scriptOf, withScript } from '../forecast.js';
import { describeMediaTypes, size } from '../format.js';

const FLAGS = {
  encode: flagsOf(
    convertOptions,
    {
      pad: '--no-pad leaves out the = padding',
      lower: 'Write hex or base32 in lower case',
      charset: 'Encode the text in this character set, not as it is stored',
    },
    ['strict', 'repair', 'mediaTypeInto', 'jsonPath'],
  ),
  decode: flagsOf(
    convertOptions,
    {
      pad: '--no-pad accepts text without padding',
      lower: 'Accept base32 in lower case, as hex always is',
      charset: 'The character set of the decoded bytes, for a text column',
    },
    ['wrap'],
  ),
  recode: flagsOf(recodeOptions, {
    ...RECODE_WORDING,
    pad: '--no-pad leaves the = padding out of the results',
    lower: 'Write hex or base32 in lower case',
  }),
};

/** What the user is to know of the cells that were not simply converted. */
function describeRest(result: ConvertResult, { schema, into, overwrite }: Partial<ConvertOptions>): string[] {
  const { job, rejected, cleared, replaced, notText, dryRun } = result;
  const command = (name: string): string => commandLine(name, { job: job ?? undefined, schema });
  const kept = cleared + (overwrite ? 0 : replaced);
  const targets = [into].flat().join(', ');
  return [
    rejected > 0 && !dryRun && `The rejected values are kept. List them with: ${command('rejects')}`,
    notText > 0 &&
      `${plural(notText, 'result is', 'results are')} not text that the column can hold. For bytes, use --into with a new column, or change the column's type with colcodec swap.`,
    result.mediaTypesDropped > 0 && describeMediaTypes(result.mediaTypesDropped),
    kept > 0 &&
      (dryRun
        ? `A run would take ${plural(kept, 'value')} out of ${targets}, and keep them in the ledger.`
        : `The ledger keeps ${plural(kept, 'former value')} of ${targets}. To put ${kept === 1 ? 'it' : 'them'} back: ${command('undo')}`),
  ].filter((line) => line !== false);
}

export function describeConversion(result: ConvertResult, options: Partial<ConvertOptions> = {}): string[] {
  const { job, status, converted, rejected, unchanged, nulls, skipped, cleared, dryRun, alreadyDone } =
    result;
  const figures = [
    `${plural(converted, 'cell')} converted`,
    `${count(rejected)} rejected`,
    unchanged > 0 && `${count(unchanged)} already right`,
    skipped > 0 && `${count(skipped)} skipped as converted before`,
    cleared > 0 && `${count(cleared)} cleared`,
    nulls > 0 && `${count(nulls)} NULL`,
  ];
  const state = alreadyDone
    ? 'was already done'
    : status === 'done'
      ? 'done'
      : status === 'shard-done'
        ? 'has this shard done, and others not yet'
        : 'so far';
  const heading = dryRun
    ? 'Dry run, nothing written. A run would end with'
    : job === null
      ? 'No job begun'
      : `Job ${job} ${state}`;
  const lines = [
    ...earlyEnd(status, !dryRun && 'The same command resumes.'),
    `${heading}: ${figures.filter(Boolean).join(', ')}; ${size(result.bytesBefore)} -> ${size(result.bytesAfter)}.`,
    ...(dryRun ? describeForecast(options.table, dryRun) : []),
    ...describeRest(result, options),
  ];
  return withScript(lines, dryRun?.sql && scriptOf(dryRun.sql, { isSwap: false }));
}

const FUNCTIONS = { encode: encodeColumn, decode: decodeColumn, recode: recodeColumn };

const SUMMARIES = {
  encode: 'Encode columns, in place or into others',
  decode: 'Decode columns, in place or into others',
  recode: 'Turn columns from one codec or character set into another',
};

function convertCommand(verb: Verb, examples: string[]): Command {
  return {
    usage: verb,
    summary: SUMMARIES[verb],
    flags: { ...FLAGS[verb], ...CONNECTION },
    examples,
    async run(call) {
      const options = await call.runOptions<ConvertOptions & RecodeOptions>();
      const result = await FUNCTIONS[verb](await call.open(), options);
      call.output.finish(result, describeConversion(result, options));
    },
  };
}

export const encode = convertCommand('encode', [
  'encode --table mail --column raw --into raw_text',
  'encode --table mail --column raw --wrap 0 --where "id < 1000"',
]);

export const decode = convertCommand('decode', [
  'decode --table mail --column body --into raw --dry-run',
  'decode --table mail --column body --into raw',
  'decode --table mail --column body --into raw --retry-rejects --repair all',
  "decode --table hooks --column event --json-path '$.file.body' --codec base64+gzip --into file",
]);

export const recode = convertCommand('recode', [
  'recode --table passkeys --column credential --from base64 --to base64url --no-pad',
  'recode --table notes --column body --from latin1 --to utf8mb4',
]);
