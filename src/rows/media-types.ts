/** What becomes of the media types of the data: URIs that a conversion decodes. */
import { lengthOf, sameCell, type Row } from '../db/cells.js';
import type { Problem } from '../events.js';
import type { MediaTypeTarget } from '../plan/media-type.js';

/**
 * The value that the row's column of media types is to get; undefined to leave it; or why the row's cell must not be
 * decoded. `mediaType` is undefined for a cell that has none.
 */
export function mediaTypeWrite(
  { column, exists, overwrite, follows, store }: MediaTypeTarget,
  { cells }: Row,
  mediaType: string | undefined,
): Buffer | null | Problem | undefined {
  const present = exists ? cells[cells.length - 1] : null;
  if (mediaType === undefined)
    return follows && lengthOf(present) > 0 ? (column.nullable ? null : Buffer.alloc(0)) : undefined;
  const value = store(mediaType);
  if (!Buffer.isBuffer(value)) return refusedMediaType(column.name, value);
  if (sameCell(present, value)) return undefined;
  if (overwrite || lengthOf(present) === 0) return value;
  return {
    code: 'CHANGED',
    message: `${column.name} holds another media type than the data: URI. If the URI is right, empty ${column.name} in this row`,
  };
}

export const refusedMediaType = (column: string, problem: Problem): Problem => ({
  ...problem,
  message: `${column} does not take its media type: ${problem.message}`,
});
