import { narrow } from '../codec/charsets.js';
import { mediaTypeOf } from '../codec/data-uri.js';
import type { Column } from '../db/schema.js';
import type { Recipe } from './recipe.js';
import { charsetOf } from './transform.js';

/** Gives the media type that decoding takes off a stored data: URI, if it has one. */
export type MediaTypeReader = (stored: Buffer) => string | undefined;

/** Undefined for a recipe that takes no data: URIs. */
export function mediaTypeReader({ repairs }: Recipe, source: Column): MediaTypeReader | undefined {
  if (!repairs.includes('data-uri')) return undefined;
  const charset = charsetOf(source);
  return (stored) => mediaTypeOf(charset?.wide ? narrow(stored, charset) : stored) || undefined;
}
