/** `--media-type-into`: the column that keeps what decoding takes off a data: URI. */
import type { Dialect } from '../db/dialect/dialect.js';
import type { Column, Table } from '../db/schema.js';
import { usage } from '../errors.js';
import type { Problem } from '../events.js';
import { makeFit } from '../values/fit.js';
import { Pipeline } from '../values/pipeline.js';
import type { Recipe } from '../values/recipe.js';
import { chain } from '../values/steps.js';
import { fromUtf8 } from '../values/text.js';
import { checkHoldsBytes, findColumn } from './checks/columns.js';

export interface MediaTypeTarget {
  column: Column;
  /** If so, a row that is read has its present value last. */
  exists: boolean;
  /** Whatever it holds gives way to a media type. Otherwise only NULL and empty values do. */
  overwrite: boolean;
  /** It is also emptied for a cell that has none, as a swap's shadow is. */
  follows: boolean;
  /** The value to store for a media type, which has one character for each byte. */
  store(mediaType: string): Buffer | Problem;
}

export interface MediaTypeRequest extends Partial<Pick<MediaTypeTarget, 'overwrite' | 'follows'>> {
  mediaTypeInto?: string;
}

export function planMediaType(
  dialect: Dialect,
  table: Table,
  recipe: Recipe,
  pairs: { source: Column; target: Column }[],
  { mediaTypeInto, overwrite = false, follows = false }: MediaTypeRequest,
): MediaTypeTarget | undefined {
  if (mediaTypeInto === undefined) return undefined;
  const refuse = (reason: string): never => {
    throw usage(`--media-type-into ${reason}.`);
  };
  if (!Pipeline.of(recipe).takesDataUris) refuse('is for decoding base64 with --repair data-uri');
  if (pairs.length > 1) refuse('goes with one --column at a time');
  const existing = findColumn(dialect, table, mediaTypeInto);
  const column = existing ?? dialect.ddl.roomyColumn(mediaTypeInto, 'text');
  if (findColumn(dialect, { ...table, columns: [pairs[0].source, pairs[0].target] }, column.name))
    refuse('needs a column of its own');
  checkHoldsBytes(table, column);
  const fit = chain(fromUtf8(column), makeFit(column, dialect.server));
  return {
    column,
    exists: existing !== undefined,
    overwrite: overwrite || follows,
    follows,
    store: (mediaType) => fit(Buffer.from(mediaType, 'latin1')),
  };
}
