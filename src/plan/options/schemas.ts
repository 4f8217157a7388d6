/** The kinds of value that options and job files take. */
import * as z from 'zod';
import { CODEC_NAMES } from '../../codec/codecs.js';
import { COMPRESSION_NAMES } from '../../codec/compression.js';
import { REPAIRS } from '../../codec/types.js';
import { parseJsonPath } from '../../values/json-path.js';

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

const PARTS = [...CODEC_NAMES, ...COMPRESSION_NAMES];
const CHAIN = new RegExp(`^(${PARTS.join('|')})(\\+(${PARTS.join('|')})){0,7}$`);

export const CHAIN_FORMS = `one of ${PARTS.join(', ')}, or a chain of them such as base64+gzip`;

/** Whether it names a codec, or several with the outermost first. */
export const isChain = (text: string): boolean => CHAIN.test(text);

export const codecChain = z.string().regex(CHAIN, `must be ${CHAIN_FORMS}`);

export const jsonPath = z
  .string()
  .refine((text) => parseJsonPath(text) !== undefined, 'must lead to one value, as $.files[0].body does');

const repairName = z.enum([...REPAIRS, 'all']);

export const repairNames = z
  .union([repairName, z.array(repairName)], `must be among: ${repairName.options.join(', ')}`)
  .transform((value) => [value].flat());

export const share = z
  .strictObject({ index: z.int().min(1), count: z.int().min(1) })
  .refine(({ index, count }) => index <= count, 'K/N counts K from 1 to N');

export const callable = <T>(message = 'must be a function'): z.ZodCustom<T, T> =>
  z.custom<T>((value) => typeof value === 'function', message);
