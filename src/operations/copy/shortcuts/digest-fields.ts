/**
 * Finds a form for each column in which the two servers can digest it. Where the two texts are equal, the target has
 * just the value that a copy would give it. Texts that differ prove nothing, and only cost a look at the row.
 */
import type { DigestField, DigestForm } from '../../../db/dialect/bulk.js';
import { hasSeconds, holdsBytes, type Column, type Family } from '../../../db/schema.js';
import { recipeObstacle, serverLayout } from '../../../rows/server-pairs.js';
import type { Recipe } from '../../../values/recipe.js';
import { charsetOf } from '../../../values/text.js';
import { isEncodedInFiles } from '../../../values/to-field.js';
import type { ColumnMapping } from '../plan/mappings.js';
import type { CopyPlan } from '../plan/plan.js';
import { isUtf8, sharesCharset } from './line-fields.js';

type Forms = [source: DigestForm, target: DigestForm];

const TEXTS: Family[] = ['text', 'enum', 'set', 'json'];

const both = (form: DigestForm): Forms => [form, form];
const readsAsUtf8 = (column: Column): boolean =>
  isUtf8(column) || [undefined, 'ascii', 'latin1'].includes(column.charset);

function codecForms({ source }: CopyPlan, { from, to }: ColumnMapping, recipe: Recipe): Forms | undefined {
  const [text, bytes] = recipe.direction === 'decode' ? [from, to] : [to, from];
  if (![from, to].every(holdsBytes)) return undefined;
  const { charset } = recipe;
  const isStoredSo = charset === 'utf8mb4' && isUtf8(bytes);
  if (recipeObstacle({ ...recipe, charset: isStoredSo ? undefined : charset }) || charsetOf(text)?.wide)
    return undefined;
  const layout = serverLayout(recipe);
  const { codec } = layout;
  if (recipe.direction === 'encode') return [{ as: 'encoded', ...layout }, { as: 'hashed' }];
  // Decoded text of no stated character set is checked for NULs.
  if (bytes.family === 'text' && !isStoredSo) return undefined;
  if (source.dialect.digests.canDecode) return [{ as: 'decoded', codec }, { as: 'hashed' }];
  // An encoder takes any value, and its text decodes to that value with no warning.
  return [
    { as: 'digits', codec },
    { as: 'encoded', codec, wraps: false, lower: true },
  ];
}

function formsOf(plan: CopyPlan, mapping: ColumnMapping): Forms | undefined {
  const { from, to, recipe } = mapping;
  const isEither = (test: (column: Column) => boolean): boolean => test(from) || test(to);
  if (isEither(({ unchecked }) => unchecked === true)) return undefined;
  if (recipe) return codecForms(plan, mapping, recipe);
  if (isEither(({ family }) => family === 'binary'))
    return [from, to].every(isEncodedInFiles) ? both({ as: 'bytes' }) : undefined;
  if (isEither(({ family }) => TEXTS.includes(family) || family === 'other')) {
    const inUtf8 = !sharesCharset(plan, mapping);
    return !inUtf8 || [from, to].every(readsAsUtf8) ? both({ as: 'text', inUtf8 }) : undefined;
  }
  // A zero date in the target would have to become NULL.
  const holdsZeroDates = plan.target.dialect.values.isZeroDate !== undefined;
  if (plan.job.zeroDates === 'to-null' && holdsZeroDates && (hasSeconds(to) || to.family === 'date'))
    return undefined;
  const mayDifferInZeros =
    hasSeconds(to) || (isEither(({ family }) => family === 'decimal') && from.scale !== to.scale);
  const trims = (column: Column): DigestForm => ({
    as: mayDifferInZeros && (hasSeconds(column) || column.family === 'decimal') ? 'trimmed' : 'plain',
  });
  return [trims(from), trims(to)];
}

/** Undefined if some column has no such form. */
export function digestFields(plan: CopyPlan): Record<'source' | 'target', DigestField[]> | undefined {
  const fields = { source: [] as DigestField[], target: [] as DigestField[] };
  for (const mapping of plan.mappings) {
    const forms = formsOf(plan, mapping);
    if (!forms) return undefined;
    fields.source.push({ ...forms[0], column: mapping.from });
    fields.target.push({ ...forms[1], column: mapping.to });
  }
  return fields;
}
