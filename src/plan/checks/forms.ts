/** Whether two columns can hold what a recipe takes and what it gives. */
import { isSubset } from '../../codec/charsets.js';
import { isCompression } from '../../codec/compression.js';
import type { Table, Column } from '../../db/schema.js';
import { usage } from '../../errors.js';
import { isUuidCodec, Pipeline } from '../../values/pipeline.js';
import type { RecipeStep, Recipe } from '../../values/recipe.js';
import { checkHoldsBytes } from './columns.js';

interface End {
  table: Pick<Table, 'name'>;
  column: Column;
}

const placeOf = ({ table, column }: End): string => `${table.name}.${column.name}`;

/** The type uuid holds the text of a UUID, and stands for its 16 bytes in their usual order. */
function checkUuid(end: End, step: RecipeStep, { isTextSide }: { isTextSide: boolean }): void {
  if (isTextSide ? isUuidCodec(step) : step.codec !== 'uuid-swapped' && step.codec !== 'charset') return;
  const way = isTextSide
    ? `which holds no ${step.codec === 'charset' ? step.charset : step.codec}`
    : 'which has its groups in their usual order. Use the codec uuid';
  throw usage(`${placeOf(end)} is of the type uuid, ${way}.`);
}

export function checkSourceForm(recipe: Recipe, source: End): void {
  const { column } = source;
  const { direction, codec, charset, jsonPath } = recipe;
  if (column.family === 'uuid' && jsonPath === undefined)
    checkUuid(source, recipe, { isTextSide: direction === 'decode' });
  else if (column.family !== 'json' || jsonPath === undefined) checkHoldsBytes(source.table, column);
  if (direction === 'encode') checkIsText(charset, column);
  // Any bytes are valid latin1, so such a column may hold text in another character set.
  if (codec === 'charset' && ![undefined, 'latin1', charset].includes(column.charset) && !column.unchecked)
    throw usage(
      `${placeOf(source)} holds text that the server has checked, so its bytes are not ${charset}. recode is for text in a binary column, or in a latin1 column that is wrongly declared.`,
    );
}

export function checkTargetForm(recipe: Recipe, target: End): void {
  const { column } = target;
  const { last } = Pipeline.of(recipe);
  const { direction, codec, charset } = last;
  if (column.family === 'uuid') checkUuid(target, last, { isTextSide: direction === 'encode' });
  else checkHoldsBytes(target.table, column);
  if (direction === 'decode') return checkIsText(charset, column);
  if (column.charset === undefined) return;
  const lack =
    codec === 'charset'
      ? !isSubset(column.charset, charset as string) && `text in ${charset}`
      : isCompression(codec) && `the bytes of ${codec}`;
  if (lack)
    throw usage(
      `${placeOf(target)} is ${column.type} in ${column.charset}, which cannot hold ${lack}. Use --into with a new column, or colcodec swap${isCompression(codec) ? `, or the chain base64+${codec}` : ''}.`,
    );
}

/** A character set is of the side that is not encoded, which must then be text. */
function checkIsText(charset: string | undefined, plain: Column): void {
  if (charset === undefined || plain.family === 'text') return;
  throw usage(
    `A charset converts text, but ${plain.name} is ${plain.type}, whose bytes are taken as they are. Leave the charset out.`,
  );
}
