/** Makes a command's schema from the table of options, and checks a caller's options against it. */
import * as z from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { usage } from '../../errors.js';
import { OPTIONS, PACING_OPTIONS, type OptionName } from './table.js';

/** A command's options. Zod's `extend`, `partial` and `required` adjust them. */
export function optionsOf<Name extends OptionName>(
  ...chosen: Name[]
): z.ZodObject<{ [N in Name]: (typeof OPTIONS)[N]['schema'] }, z.core.$strict> {
  return z.strictObject(Object.fromEntries(chosen.map((each) => [each, OPTIONS[each].schema]))) as never;
}

/** What every operation that walks rows accepts. */
export const RUN_OPTIONS = ['signal', 'onWarning', 'onNotice', 'onProgress', ...PACING_OPTIONS] as const;

/** With the codec and the direction, these make a recipe. */
export const RECIPE_OPTIONS = ['wrap', 'pad', 'lower', 'strict', 'repair', 'charset'] as const;

export const TABLE_OPTIONS = [
  ...RUN_OPTIONS,
  'table',
  'schema',
  'key',
  'column',
  'codec',
  ...RECIPE_OPTIONS,
] as const;

/** For a command that takes either a direction, or the two forms of a recode. */
export const DIRECTION_OR_FORMS = optionsOf('direction', 'from', 'to', 'onUtf8').partial().shape;

/** Reports all problems together. */
export function parseOptions<Schema extends z.ZodType>(schema: Schema, options: unknown): z.output<Schema> {
  const result = schema.safeParse(options, {
    error: (issue) => (issue.input === undefined ? 'is required' : undefined),
  });
  if (!result.success) {
    const problems = result.error.issues.map(({ path, message }) =>
      path.length > 0
        ? `${path[0] === 'convert' ? z.core.toDotPath(path) : String(path[0])}: ${message}`
        : message,
    );
    throw usage(`Bad options. ${problems.join('; ')}.`);
  }
  const { maxLagMs, replicas } = result.data as { maxLagMs?: number; replicas?: KnexInstance[] };
  if (maxLagMs !== undefined && replicas?.length === 0) throw usage('--max-lag needs a --replica to watch.');
  return result.data;
}
