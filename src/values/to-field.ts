/** From a cell to its text in a file, with one character for each UTF-8 byte. */
import { UTF8 } from '../codec/charsets.js';
import { encodeToString } from '../codec/encode.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import { cannotEncode } from './codec-steps.js';
import { Pipeline } from './pipeline.js';
import { isOneCodec, type Recipe } from './recipe.js';
import type { ValueStep } from './steps.js';
import { asBytes, charsetOf, recode } from './text.js';

/** Whether a file has its values encoded. A geometry, for one, travels as bytes. */
export const isEncodedInFiles = ({ family, keyable }: Column): boolean =>
  family === 'binary' || (family === 'other' && !keyable);

/** `recipe` is for a column of bytes. Instants must have been read in UTC. */
export function toField(column: Column, recipe: Recipe): ValueStep<string> {
  if (isEncodedInFiles(column)) {
    if (isOneCodec(recipe))
      return (cell) => cannotEncode(recipe.codec, cell) ?? encodeToString(recipe.codec, cell, recipe);
    const encode = Pipeline.of(recipe).transform(asBytes(column), asBytes(column));
    return (cell) => {
      const text = encode(cell) as Buffer | Problem;
      return Buffer.isBuffer(text) ? text.toString('latin1') : text;
    };
  }
  if (column.family === 'boolean') return (cell) => (cell.toString() === '1' ? 'true' : 'false');
  // ZEROFILL is only a way of showing the number.
  if (column.family === 'integer')
    return (cell) => (cell[0] === 0x30 ? BigInt(cell.toString()) : cell).toString();
  // Without its offset, a loader would take it for its own local time.
  if (column.family === 'instant')
    return (cell) => cell.toString().replace(/^(?!0000)\S+ [\d:.]+/, '$&+00:00');
  const charset = charsetOf(column) ?? UTF8;
  return (cell) => {
    const text = recode(cell, charset, UTF8);
    return Buffer.isBuffer(text) ? text.toString('latin1') : text;
  };
}
