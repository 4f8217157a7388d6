import { z } from 'zod';
import { codec, name, names, recipeShape } from '../options.js';
import { recipeProblems } from '../recipe.js';
import { parseDuration } from '../units.js';

const connection = z
  .union([name, z.strictObject({ knexfile: name, env: name.optional() })], {
    error: (issue) => (issue.input === undefined ? undefined : 'must be a URL, or { knexfile, env }'),
  })
  .describe('A database URL, or a knexfile (relative to this file) and its environment.');

const column = z
  .strictObject({
    encode: codec.optional().describe('Encode the column with this codec.'),
    decode: codec.optional().describe('Decode the column with this codec.'),
    ...recipeShape,
    to: name.optional().describe("The column's name in the target."),
    omit: z.boolean().optional().describe('Leave the column out.'),
  })
  .superRefine(({ encode, decode, to, omit, ...options }, context) => {
    const chosen = encode ?? decode;
    const problems = chosen
      ? recipeProblems(encode ? 'encode' : 'decode', { ...options, codec: chosen })
      : [];
    if (encode && decode) problems.push('give encode or decode, not both');
    if (!chosen && Object.keys(options).length > 0)
      problems.push(`${Object.keys(options).join(', ')} needs encode or decode`);
    if (omit && (chosen || to)) problems.push('a column that is left out takes no other setting');
    for (const message of problems) context.addIssue({ code: 'custom', message });
  });

const BAD_LOOKBACK = 'must be a duration such as 10m, or a whole number for an integer cursor';

const table = z
  .strictObject({
    from: name.describe('The source table.'),
    to: name.optional().describe('The target table. The default is the same name.'),
    fromSchema: name.optional(),
    toSchema: name.optional(),
    key: names
      .optional()
      .describe('The columns of a unique index of the source. The default is the primary key.'),
    where: name.optional().describe("A condition in the source's SQL that picks the rows."),
    columns: z
      .record(name, column)
      .default({})
      .describe('Columns to convert, rename or leave out. The others are copied as they are.'),
    cursor: name
      .optional()
      .describe(
        'A time or integer column that rises when a row changes. Without it, each run is a full pass.',
      ),
    lookback: z
      .union(
        [z.int().min(0), z.string().refine((text) => parseDuration(text) !== undefined, BAD_LOOKBACK)],
        BAD_LOOKBACK,
      )
      .optional()
      .describe('How far before the watermark a run starts, to catch late commits.'),
    zeroDates: z
      .enum(['reject', 'to-null'])
      .default('reject')
      .describe('What becomes of a date with a zero part.'),
  })
  .refine(({ cursor, lookback }) => cursor !== undefined || lookback === undefined, {
    path: ['lookback'],
    message: 'needs a cursor',
  });

export const jobShape = {
  name: name.describe("Ties a run to the earlier ones in the target's ledger."),
  tables: z
    .array(table)
    .min(1)
    .superRefine((tables, context) => {
      const targets = tables.map(({ from, to = from, toSchema }) => JSON.stringify([toSchema, to]));
      targets.forEach((target, i) => {
        if (targets.indexOf(target) < i)
          context.addIssue({ code: 'custom', path: [i], message: 'an earlier table has the same target' });
      });
    }),
};

export const jobFileSchema = z
  .strictObject({
    $schema: z.string().optional(),
    name: jobShape.name,
    source: connection,
    target: connection,
    tables: jobShape.tables,
  })
  .meta({ title: 'colcodec job file' });

export type JobFile = z.output<typeof jobFileSchema>;
export type TableJob = z.output<typeof table>;
