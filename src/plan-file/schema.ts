/** What a plan file may say. `plan.schema.json` is generated from this. */
import { basename, extname } from 'node:path';
import { z } from 'zod';
import type { SettingsFile } from '../files/settings-file.js';
import { type optionsOf, RECIPE_OPTIONS } from '../plan/options/parse.js';
import { codecChain, name } from '../plan/options/schemas.js';
import { type OptionName, OPTIONS, type Option } from '../plan/options/table.js';
import { conversionNamed, recipeProblems } from '../plan/recipe.js';

const CELL_OPTIONS = [
  'schema',
  'where',
  'key',
  'type',
  'mediaTypeInto',
  'jsonPath',
  'onUtf8',
  'maxRejects',
] as const;

/** Each with its flag's help. */
const described = <Name extends OptionName>(...names: Name[]): ReturnType<typeof optionsOf<Name>>['shape'] =>
  Object.fromEntries(
    names.map((each) => [each, OPTIONS[each].schema.describe((OPTIONS[each] as Option).help as string)]),
  ) as never;

const flag = (meaning: string): z.ZodOptional<z.ZodBoolean> => z.boolean().optional().describe(meaning);

const entry = z
  .strictObject({
    table: name.describe("A table's name, or a pattern such as 'log_*'."),
    column: name.describe('The column to convert.'),
    encode: codecChain.optional().describe('Encode the column with this codec, or chain of codecs.'),
    decode: codecChain.optional().describe('Decode the column with this codec, or chain of codecs.'),
    from: name.optional().describe('Recode the column from this codec or character set.'),
    to: name.optional().describe('Recode the column to this codec or character set.'),
    into: name
      .optional()
      .describe('Write to this column, which is made if it is missing. The default is in place.'),
    swap: flag('Fill a shadow column, which swap complete exchanges for the column.'),
    onBadRow: z
      .enum(['keep', 'null', 'stop'])
      .optional()
      .describe(
        'Leave a bad cell, set it to NULL, or stop at it. For a swap, this applies at swap complete.',
      ),
    again: flag('Convert also the cells that a job outside this plan has converted.'),
    allowSideEffects: flag('Go on although triggers, cascades or generated columns would act.'),
    onServer: flag("Let the server convert the cells for which its function gives colcodec's result."),
    ...described(...CELL_OPTIONS, ...RECIPE_OPTIONS),
  })
  .superRefine((given, context) => {
    const { encode, decode, from, to, into, swap } = given;
    const flagAt = (key: string | undefined, message: string): void =>
      context.addIssue({ code: 'custom', path: key ? [key] : [], message });
    const chosen = conversionNamed(given);
    if (!chosen || [encode, decode, from ?? to].filter(Boolean).length > 1 || Boolean(from) !== Boolean(to))
      flagAt(undefined, 'needs just one of encode, decode, or from with to');
    else
      for (const message of recipeProblems(chosen.verb, { ...given, ...chosen.forms }))
        flagAt(undefined, message);
    for (const key of swap ? (['into', 'where', 'jsonPath', 'maxRejects'] as const) : [])
      if (given[key] !== undefined) flagAt(key, 'does not go with swap');
    for (const key of swap || into ? [] : (['type', 'jsonPath', 'onServer'] as const))
      if (given[key]) flagAt(key, key === 'jsonPath' ? 'needs into' : 'needs into or swap');
  });

export const ENTRY_KEYS = Object.keys(entry.shape);

export const planShape = {
  name: name.optional().describe("Ties the plan's jobs to it in the ledger. The default is the file's name."),
  // In YAML, a list whose entries are all comments is null.
  convert: z
    .array(entry)
    .nullable()
    .transform((entries) => entries ?? [])
    .describe('The columns to convert, in order.'),
};

export const planFileSchema = z
  .strictObject({ $schema: z.string().optional(), ...planShape })
  .meta({ title: 'colcodec plan file' });

/** The contents of a plan file. */
export type ColumnPlan = z.input<typeof planFileSchema>;
export type PlanEntry = z.output<typeof entry>;

export interface PlanSettings {
  name?: string;
  convert: PlanEntry[];
  /** For entries that name none. */
  schema?: string;
}

export function planIn(file: SettingsFile, path: string): PlanSettings {
  const { name: own = basename(path, extname(path)), convert } = file.parse(planFileSchema);
  return { name: own, convert };
}
