import * as z from 'zod';
import { optionsOf, RECIPE_OPTIONS } from '../../../plan/options/parse.js';
import { codecChain, name, names } from '../../../plan/options/schemas.js';
import { parseDuration } from '../../../plan/options/text-forms.js';
import { conversionNamed, recipeProblems } from '../../../plan/recipe.js';

const connection = z
  .union([name, z.strictObject({ knexfile: name, env: name.optional() })], {
    error: (issue) => (issue.input === undefined ? undefined : 'must be a URL, or { knexfile, env }'),
  })
  .describe('A database URL, or a knexfile (relative to this file) and its environment.');

const column = z
  .strictObject({
    encode: codecChain.optional().describe('Encode the column with this codec.'),
    decode: codecChain.optional().describe('Decode the column with this codec.'),
    recode: z
      .strictObject({ from: name, to: name })
      .optional()
      .describe('Recode the column between two codecs, or two character sets.'),
    ...optionsOf(...RECIPE_OPTIONS, 'onUtf8').shape,
    cast: z.literal('text').optional().describe("Copy the server's text for the value, whatever its type."),
    to: name.optional().describe("The column's name in the target."),
    omit: z.boolean().optional().describe('Leave the column out.'),
  })
  .superRefine(({ encode, decode, recode, cast, to, omit, ...options }, context) => {
    const chosen = conversionNamed({ encode, decode, ...recode });
    const problems = chosen ? recipeProblems(chosen.verb, { ...options, ...chosen.forms }) : [];
    if (encode && decode) problems.push('give encode or decode, not both');
    if (recode && (encode || decode)) problems.push('recode does not go with encode or decode');
    if (!chosen && Object.keys(options).length > 0)
      problems.push(`${Object.keys(options).join(', ')} needs encode or decode`);
    if (omit && (chosen || cast || to)) problems.push('a column that is left out takes no other setting');
    for (const message of problems) context.addIssue({ code: 'custom', message });
  });

const BAD_LOOKBACK = 'must be a duration such as 10m, or a whole number for an integer cursor';

const BAD_MAX_DELETES = 'must be a number of rows, or a share such as 80%';

/** What `defaults` may hold too. None has a default here, so that an absent one can be told from a given one. */
const settingsShape = {
  fromSchema: name.optional(),
  toSchema: name.optional(),
  key: names
    .optional()
    .describe('The columns of a unique index of the source. The default is the primary key.'),
  where: name.nullish().describe("A condition in the source's SQL that picks the rows."),
  columns: z
    .record(name, column)
    .optional()
    .describe('Columns to convert, rename or leave out. The others are copied as they are.'),
  cursor: name
    .nullish()
    .describe('A time or integer column that rises when a row changes. Without it, each run is a full pass.'),
  lookback: z
    .union(
      [z.int().min(0), z.string().refine((text) => parseDuration(text) !== undefined, BAD_LOOKBACK)],
      BAD_LOOKBACK,
    )
    .optional()
    .describe('How far before the watermark a run starts, to catch late commits.'),
  zeroDates: z
    .enum(['reject', 'to-null'])
    .optional()
    .describe('What becomes of a date with a zero part. The default is reject.'),
  deletes: z
    .enum(['keep', 'follow'])
    .optional()
    .describe('Whether rows that the source no longer has are deleted. The default is keep.'),
  maxDeletes: z
    .union([z.int().min(0), z.string().regex(/^(100|\d\d?(\.\d+)?)%$/, BAD_MAX_DELETES)], BAD_MAX_DELETES)
    .optional()
    .describe(
      "The most rows that a run may take from the target's table: a number, or a share such as 100%.",
    ),
  schemaChanges: z
    .enum(['refuse', 'follow'])
    .optional()
    .describe(
      "Whether the target follows the source's new and widened columns, and dropped unique indexes. The default is refuse.",
    ),
  mode: z
    .enum(['upsert', 'replace'])
    .optional()
    .describe('upsert, the default, matches rows by key. replace loads all rows anew, and needs no key.'),
};

const table = z
  .strictObject({
    from: name.describe('The source table or view.'),
    to: name.optional().describe('The target table. The default is the same name.'),
    ...settingsShape,
  })
  .refine(({ mode, cursor }) => mode !== 'replace' || !cursor, {
    path: ['cursor'],
    message: 'does not go with mode: replace, which reads all rows',
  });

export const jobShape = {
  name: name.describe("Ties a run to the earlier ones in the target's ledger."),
  include: names.optional().describe('Patterns of the source tables to copy, such as "*".'),
  exclude: names.optional().describe('Patterns of tables that include is not to take.'),
  onError: z
    .enum(['stop', 'continue'])
    .optional()
    .describe('Whether the other tables go on after one is refused or fails. The default is stop.'),
  snapshot: z
    .boolean()
    .optional()
    .describe('Whether a run reads all tables as they were at one instant. The default is true.'),
  names: z
    .enum(['keep', 'lower'])
    .optional()
    .describe('Whether the names of tables and columns become lower case. The default is keep.'),
  defaults: z
    .strictObject(settingsShape)
    .optional()
    .describe('Settings for every table. One that names a column applies where that column exists.'),
  tables: z.array(table).optional().describe('Tables to copy, or settings for some that include takes.'),
};

export type JobSettings = z.output<z.ZodObject<typeof jobShape>>;
export type TableEntry = z.output<typeof table>;

/** The rules that span several keys. They are checked even if a key is wrong, so they take nothing for granted. */
export const jobRules = z.superRefine(
  ({ include, exclude, defaults, tables, names: letterCase }: JobSettings, context) => {
    const flag = (path: PropertyKey[], message: string): void =>
      context.addIssue({ code: 'custom', path, message });
    const listed = Array.isArray(tables) ? tables : [];
    if (include === undefined && listed.length === 0)
      flag(['tables'], 'must list a table, unless include is given');
    if (include === undefined && exclude !== undefined) flag(['exclude'], 'needs include');
    // In YAML a key whose value was forgotten is null too.
    for (const key of ['where', 'cursor'] as const) {
      if (defaults?.[key] === null) flag(['defaults', key], 'is empty');
      listed.forEach((entry, i) => {
        if (entry?.[key] === null && !defaults?.[key])
          flag(['tables', i, key], 'is empty, and has no default to turn off');
      });
    }
    const targets = listed.map((entry) => {
      const from = letterCase === 'lower' ? String(entry?.from).toLowerCase() : entry?.from;
      return JSON.stringify([entry?.toSchema ?? defaults?.toSchema, entry?.to ?? from]);
    });
    listed.forEach((entry, i) => {
      if (entry?.lookback !== undefined && !(entry.cursor === undefined ? defaults?.cursor : entry.cursor))
        flag(['tables', i, 'lookback'], 'needs a cursor');
      if (entry?.from && targets.indexOf(targets[i]) < i)
        flag(['tables', i], 'an earlier table has the same target');
    });
  },
  { when: ({ value }) => typeof value === 'object' && value !== null && !Array.isArray(value) },
);

const { name: jobName, ...rest } = jobShape;

export const jobFileSchema = z
  .strictObject({
    $schema: z.string().optional(),
    name: jobName,
    source: connection,
    target: connection,
    ...rest,
  })
  .check(jobRules)
  .meta({ title: 'colcodec job file' });
