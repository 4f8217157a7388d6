import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';

/** Refuses writes that would change anything else, unless they are allowed. Returns whether there are any. */
export async function checkSideEffects(
  dialect: Dialect,
  session: Session,
  table: Table,
  columns: Column[],
  { allowSideEffects }: { allowSideEffects?: boolean },
): Promise<boolean> {
  const effects = await dialect.catalog.sideEffects(session, table, columns);
  if (effects.length === 0 || allowSideEffects) return effects.length > 0;
  throw new ColcodecError(
    'SIDE_EFFECTS',
    `Updating ${table.name} would change more than the column, through ${effects.join(', ')}. If that is fine, add --allow-side-effects.`,
  );
}
