/**
 * Every option, once. The library's checks and types, the flags, their help, and the commands that messages print all
 * follow from this table. docs/library.md describes the options that have no flag.
 */
import * as z from 'zod';
import { REPAIRS } from '../../codec/types.js';
import { MAX_CELL_BYTES } from '../../db/cells.js';
import { MAX_WORKERS } from '../../db/connection/instance.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Events } from '../../events.js';
import { FORMATS } from '../../files/location.js';
import {
  callable,
  CHAIN_FORMS,
  codecChain,
  isChain,
  jobId,
  jsonPath,
  name,
  names,
  repairNames,
  share,
} from './schemas.js';
import { DURATION, LIST, SHARE, SIZE, WHOLE, type TextForm } from './text-forms.js';

export interface Option {
  schema: z.ZodType;
  /** An option without this has no flag. A command may word it in its own way. */
  help?: string;
  /** The default is the option's name, with dashes between its words. */
  flag?: string;
  form?: TextForm;
  /** What holds if it is not given, where the schema does not say. */
  absent?: string;
  /** A switch that is on unless the flag turns it off. */
  isOn?: boolean;
  /** The flag may be repeated, as may any whose schema takes several names. */
  many?: boolean;
}

const off = z.boolean().default(false);
const unset = z.boolean().optional();
const duration = z.number().min(0);
const count = z.int().min(0);
const BATCH_MIB = 32;

const GENERAL = {
  job: { schema: jobId, help: "The job's number" },
  full: { schema: off, help: 'Read every row, not a sample' },
  seed: { schema: z.int().default(1), form: WHOLE, help: 'Picks the generated inputs' },
  force: {
    schema: off,
    help: 'Even if that drops the only copy of a value, or leaves a column partly converted',
  },
  purge: {
    schema: off,
    help: 'Drop its fingerprints too, so that nothing stops its cells from being converted twice',
  },
  reclaim: { schema: off, help: 'Rebuild the tables, which gives their unused space back, and locks them' },
  signal: { schema: z.instanceof(AbortSignal).optional() },
  onWarning: { schema: callable<NonNullable<Events['onWarning']>>().optional() },
  onNotice: { schema: callable<NonNullable<Events['onNotice']>>().optional() },
  onProgress: { schema: callable<NonNullable<Events['onProgress']>>().optional() },
};

const CELLS = {
  table: { schema: name, help: 'The table' },
  column: { schema: names, help: 'The column; may be repeated' },
  into: {
    schema: names.optional(),
    absent: 'in place',
    help: 'Write to this column, made if missing; one for each --column',
  },
  direction: { schema: z.enum(['encode', 'decode']), help: 'Which way to convert' },
  type: {
    schema: name.optional(),
    absent: 'one that holds any result',
    help: "The type of a column that --into makes, such as 'binary(20)'",
  },
  oracle: {
    schema: z.enum(['codec', 'server']).default('codec'),
    help: "Whose functions to compare with: colcodec's, or the database server's own",
  },
  where: { schema: name.optional(), help: 'An SQL condition that picks the rows' },
  key: {
    schema: names.optional(),
    absent: 'the primary key',
    help: 'A column of the unique index to walk; repeat for each',
  },
};

const ROW_FILE = 'A .csv, .tsv or .jsonl file, with or without .gz';

const FILES = {
  to: { schema: name, help: `${ROW_FILE}; - for stdout; or a template such as out/{id}.{ext}` },
  from: { schema: name, help: `${ROW_FILE}; - for stdin; or a template such as in/{id}.{ext}` },
  format: {
    schema: z.enum(FORMATS).optional(),
    absent: "by the path's ending",
    help: 'The format of a file of rows',
  },
  decode: { schema: off, help: 'The column holds encoded text or data: URIs, and each file gets the bytes' },
  encode: { schema: off, help: 'Each file holds bytes, and the column gets them as encoded text' },
  null: {
    schema: z.string().optional(),
    absent: 'an empty field',
    help: 'How the file writes NULL, such as \\N, NULL or ""',
  },
  snapshot: {
    schema: unset,
    isOn: true,
    help: '--no-snapshot reads each batch as the table is by then, and keeps no transaction open',
  },
  escapeFormulas: {
    schema: unset,
    isOn: true,
    help: "--no-escape-formulas, for loaders, puts no ' before text that a spreadsheet would run",
  },
  maxRecordBytes: {
    schema: z
      .int()
      .min(1)
      .max(2 ** 29 - 2 ** 20)
      .optional(),
    form: SIZE,
    absent: '64MiB',
    help: 'Refuse a file with a longer record',
  },
};

const CODEC = {
  codec: {
    schema: codecChain.optional(),
    form: { read: (text: string): unknown => (isChain(text) ? text : undefined), expected: CHAIN_FORMS },
    absent: 'base64',
    help: `The encoding: ${CHAIN_FORMS}`,
  },
  wrap: {
    schema: count.optional(),
    form: WHOLE,
    absent: '76 for base64, else 0',
    help: 'Characters per line; 0 for one line',
  },
  pad: { schema: unset, isOn: true, help: '--no-pad: the text has no padding' },
  lower: { schema: unset, help: 'The hex or base32 is in lower case' },
  strict: { schema: unset, help: 'Accept only canonical text and line breaks' },
  repair: {
    schema: repairNames.optional(),
    form: LIST,
    many: true,
    help: `Mend malformed values: all, or some of ${REPAIRS.join(', ')}`,
  },
  charset: { schema: name.optional(), help: 'The character set of the side that is not encoded' },
  onUtf8: {
    schema: z.enum(['reject', 'keep', 'convert']).optional(),
    absent: 'reject',
    help: 'With --from a character set: what becomes of a value that is valid UTF-8 already',
  },
  jsonPath: {
    schema: jsonPath.optional(),
    help: "The source is the string at this path of a JSON document, such as '$.file.body'; if absent, NULL",
  },
  mediaTypeInto: {
    schema: name.optional(),
    help: "With --repair data-uri: keep each URI's media type in this column, made if missing",
  },
};

const SAFETY = {
  dryRun: { schema: off, help: 'Check and convert every row, but write nothing' },
  sql: { schema: off, help: 'With --dry-run: print the DDL that a run would send' },
  show: {
    schema: z.int().min(1).max(1000).optional(),
    form: WHOLE,
    help: 'With --dry-run: print this many values, before and after',
  },
  onBadRow: {
    schema: z.enum(['keep', 'null', 'stop']).default('keep'),
    help: 'Leave a bad cell, set it to NULL, or stop at it',
  },
  maxRejects: { schema: count.optional(), form: WHOLE, help: 'Stop at the first bad cell beyond this many' },
  retryRejects: { schema: off, help: "Take just the finished job's rejected cells again" },
  again: { schema: off, help: 'Convert every cell, also those that a job has already converted' },
  convertBack: {
    schema: off,
    help: 'With a plan file: also convert back what was written since, and drop the columns that the plan made',
  },
  overwrite: { schema: off, help: 'Write over whatever the target holds, and keep no copy of it' },
  allowSideEffects: { schema: off, help: 'Go on although triggers, cascades or generated columns would act' },
};

const PACING = {
  batchRows: {
    schema: z.int().min(1).max(1_000_000).default(25_000),
    form: WHOLE,
    help: 'The most rows in a batch',
  },
  batchBytes: {
    schema: z
      .int()
      .min(1)
      .max(MAX_CELL_BYTES)
      .default(BATCH_MIB * 2 ** 20),
    form: SIZE,
    absent: `${BATCH_MIB}MiB`,
    help: 'The most bytes that a batch reads, apart from one large cell',
  },
  workers: { schema: z.int().min(1).max(MAX_WORKERS).default(2), form: WHOLE, help: 'Batches at once' },
  sleepMs: {
    schema: duration.max(2 ** 31 - 1).default(0),
    flag: 'sleep',
    form: DURATION,
    help: 'Wait this long between batches',
  },
  maxRuntimeMs: {
    schema: duration.optional(),
    flag: 'max-runtime',
    form: DURATION,
    help: 'Stop after this long, with exit code 4',
  },
  retryForMs: {
    schema: duration.default(60_000),
    flag: 'retry-for',
    form: DURATION,
    help: 'Keep retrying a batch for this long',
  },
  serverTimeoutMs: {
    schema: duration
      .min(1000)
      .max(2 ** 31 - 1)
      .default(30_000),
    flag: 'server-timeout',
    form: DURATION,
    absent: '30s',
    help: 'Give up a connection whose server shows no sign of life for this long',
  },
  maxLoad: {
    schema: count.optional(),
    form: WHOLE,
    help: 'Pause while the server runs more statements than this',
  },
  replicas: {
    schema: z.array(callable<KnexInstance>('must be a Knex instance')).default([]),
    flag: 'replica',
    many: true,
    help: 'The URL of a replica to watch; may be repeated',
  },
  maxLagMs: {
    schema: duration.optional(),
    flag: 'max-lag',
    form: DURATION,
    absent: '5s',
    help: 'Pause while a replica is further behind than this',
  },
};

const SHARING = {
  onServer: {
    schema: off,
    help: "Let the server convert the cells for which its function gives colcodec's result",
  },
  shard: { schema: share.optional(), form: SHARE, help: 'Take share K of N, as K/N, with K from 1' },
};

const CONNECTION = {
  schema: { schema: name.optional(), help: "The table's schema; on MariaDB and MySQL, its database" },
};

/** By their headings in the help. */
export const OPTION_GROUPS: Record<string, Record<string, Option>> = {
  'Options:': GENERAL,
  'Cells:': CELLS,
  'Files:': FILES,
  'Codec:': CODEC,
  'Safety:': SAFETY,
  'Pacing:': { ...PACING, ...SHARING },
  'Connection:': CONNECTION,
};

export const OPTIONS = {
  ...GENERAL,
  ...CELLS,
  ...FILES,
  ...CODEC,
  ...SAFETY,
  ...PACING,
  ...SHARING,
  ...CONNECTION,
};

export type OptionName = keyof typeof OPTIONS;

export const PACING_OPTIONS = Object.keys(PACING) as (keyof typeof PACING)[];
