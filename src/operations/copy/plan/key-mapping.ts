import type { Database } from '../../../db/database.js';
import type { Column, Keyed } from '../../../db/schema.js';
import { unsupported } from '../../../errors.js';
import { makeCast, type Cast } from '../../../values/cast.js';
import type { ColumnMapping } from './mappings.js';

/** A column of the key, and the way from a target's value back to the source's. */
export interface KeyMapping {
  origin: Column;
  from: Column;
  to: Column;
  back: Cast;
}

/** In the order of the source's key. Without a way back, no target row could be shown to have left the source. */
export function keyMappings({
  source,
  from,
  to,
  mappings,
}: {
  source: Database;
  from: Keyed;
  to: Keyed;
  mappings: ColumnMapping[];
}): KeyMapping[] {
  return from.key.map((origin) => {
    const mapping = mappings.filter((each) => each.origin === origin)[0];
    const back = makeCast({
      // An array of enums has a cast to text[] but none back, so it is compared as its own type.
      from: origin.labels && origin.family === 'other' ? mapping.from : mapping.to,
      to: mapping.from,
      server: source.dialect.server,
      zeroDates: 'reject',
    });
    if (back) return { origin, from: mapping.from, to: mapping.to, back };
    throw unsupported(
      `The key ${to.table.name}.${mapping.to.name} (${mapping.to.type}) cannot be looked up in ${from.table.name} (${origin.type}). Give it the source's type.`,
    );
  });
}
