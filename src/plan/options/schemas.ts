/** The kinds of value that options and job files take. */
import * as z from 'zod';
import { CODEC_NAMES } from '../../codec/codecs.js';
import { REPAIRS } from '../../codec/types.js';

export const name = z
  .string()
  .min(1)
  .refine((text) => !text.includes('\0'), 'must not hold a NUL');

/** One name or several. */
export const names = z.union([name, z.array(name).min(1)]).transform((value) => [value].flat());

export const jobId = z
  .union([z.string(), z.number()])
  .transform(String)
  .pipe(z.string().regex(/^\d{1,9}$/, 'must be a job number, as colcodec status shows it'))
  .transform(Number);

export const codecName = z.enum(CODEC_NAMES);

const repairName = z.enum([...REPAIRS, 'all']);

export const repairNames = z
  .union([repairName, z.array(repairName)], `must be among: ${repairName.options.join(', ')}`)
  .transform((value) => [value].flat());

export const share = z
  .strictObject({ index: z.int().min(1), count: z.int().min(1) })
  .refine(({ index, count }) => index <= count, 'K/N counts K from 1 to N');

export const callable = <T>(message = 'must be a function'): z.ZodCustom<T, T> =>
  z.custom<T>((value) => typeof value === 'function', message);
