import { z } from 'zod';
import { CODEC_NAMES } from '../codec/codecs.js';
import { REPAIRS } from '../codec/types.js';
import { MAX_CELL_BYTES } from '../db/cells.js';
import { MAX_WORKERS } from '../db/connection/instance.js';
import type { KnexInstance } from '../db/knex-instance.js';
import { ColcodecError } from '../errors.js';
import type { Events } from '../events.js';

export const name = z
  .string()
  .min(1)
  .refine((text) => !text.includes('\0'), 'must not hold a NUL');
const callback = <T>(): z.ZodOptional<z.ZodCustom<T, T>> =>
  z.custom<T>((value) => typeof value === 'function', 'must be a function').optional();
const flag = z.boolean().default(false);
const duration = z.number().min(0);

/** One name or several. */
export const names = z.union([name, z.array(name).min(1)]).transform((value) => [value].flat());

export const jobId = z
  .union([z.string(), z.number()])
  .transform(String)
  .pipe(z.string().regex(/^\d{1,9}$/, 'must be a job number, as colcodec status shows it'))
  .transform(Number);

/** What every operation that walks rows accepts. docs/library.md describes each option. */
export const runShape = {
  signal: z.instanceof(AbortSignal).optional(),
  onWarning: callback<NonNullable<Events['onWarning']>>(),
  onNotice: callback<NonNullable<Events['onNotice']>>(),
  onProgress: callback<NonNullable<Events['onProgress']>>(),
  batchRows: z.int().min(1).max(1_000_000).default(25_000),
  batchBytes: z
    .int()
    .min(1)
    .max(MAX_CELL_BYTES)
    .default(32 * 2 ** 20),
  workers: z.int().min(1).max(MAX_WORKERS).default(2),
  sleepMs: duration.max(2 ** 31 - 1).default(0),
  maxRuntimeMs: duration.optional(),
  retryForMs: duration.default(60_000),
  maxLoad: z.int().min(0).optional(),
  maxLagMs: duration.optional(),
  replicas: z
    .array(z.custom<KnexInstance>((value) => typeof value === 'function', 'must be a Knex instance'))
    .default([]),
};

const repairName = z.enum([...REPAIRS, 'all']);

export const recipeShape = {
  wrap: z.int().min(0).optional(),
  pad: z.boolean().optional(),
  lower: z.boolean().optional(),
  strict: z.boolean().optional(),
  repair: z
    .union([repairName, z.array(repairName)], `must be among: ${repairName.options.join(', ')}`)
    .transform((value) => [value].flat())
    .optional(),
  charset: name.optional(),
};

export const codec = z.enum(CODEC_NAMES);
export const direction = z.enum(['encode', 'decode']);

const tableShape = { table: name, schema: name.optional(), key: names.optional() };

export const conversionShape = { ...runShape, ...tableShape, ...recipeShape, codec: codec.default('base64') };

export const convertOptions = z.strictObject({
  ...conversionShape,
  column: names,
  into: names.optional(),
  type: name.optional(),
  mediaTypeInto: name.optional(),
  where: name.optional(),
  onBadRow: z.enum(['keep', 'null', 'stop']).default('keep'),
  maxRejects: z.int().min(0).optional(),
  dryRun: flag,
  again: flag,
  overwrite: flag,
  retryRejects: flag,
  onServer: flag,
  allowSideEffects: flag,
  shard: z
    .strictObject({ index: z.int().min(1), count: z.int().min(1) })
    .refine(({ index, count }) => index <= count, 'K/N counts K from 1 to N')
    .optional(),
});

export type ConvertOptions = z.input<typeof convertOptions>;
export type ConvertSettings = z.output<typeof convertOptions>;

/** Reports all problems together. */
export function parseOptions<Schema extends z.ZodType>(schema: Schema, options: unknown): z.output<Schema> {
  const result = schema.safeParse(options, {
    error: (issue) => (issue.input === undefined ? 'is required' : undefined),
  });
  if (!result.success) {
    const problems = result.error.issues.map(({ path, message }) =>
      path.length > 0 ? `${String(path[0])}: ${message}` : message,
    );
    throw new ColcodecError('USAGE', `Bad options. ${problems.join('; ')}.`);
  }
  const { maxLagMs, replicas } = result.data as { maxLagMs?: number; replicas?: KnexInstance[] };
  if (maxLagMs !== undefined && replicas?.length === 0)
    throw new ColcodecError('USAGE', '--max-lag needs a --replica to watch.');
  return result.data;
}
