/** Refuses a key whose values the index and the server's comparisons put in different orders, since pages would miss rows. */
import type { Database } from '../db/database.js';
import type { KeyReader, KeySource } from '../db/reading/key-reader.js';
import type { Column, Key, Span } from '../db/schema.js';
import type { Sql } from '../db/sql.js';
import { ColcodecError } from '../errors.js';
import { EndedEarly, type Control } from './control.js';

/** No statement passes more keys than this, so none holds a snapshot for long. */
export const LONGEST_STRIDE = 200_000;

/** Reads the whole index, but only for a key of a type that can have this flaw. */
export async function checkKeyOrder(
  db: Database,
  reader: KeyReader<KeySource>,
  control: Control,
): Promise<void> {
  async function isMet(condition: Sql): Promise<boolean> {
    for (let after: Key | null | undefined = null; after !== undefined;) {
      if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
      const span: Span = { after, upto: null };
      if (await control.read(db, (session) => reader.someKey(session, span, LONGEST_STRIDE, condition)))
        return true;
      after = await control.read(db, (session) => reader.keyAt(session, span, LONGEST_STRIDE));
    }
    return false;
  }

  for (const column of reader.source.key) {
    const condition = db.dialect.values.misordered?.(column);
    if (condition && (await isMet(condition))) throw refusal(reader.source, column);
  }
}

function refusal({ table }: KeySource, { name, type, collation }: Column): ColcodecError {
  return new ColcodecError(
    'NO_KEY',
    `The key of ${table.name} cannot track progress: ${name} is a ${type} in the NO PAD collation ${collation}, and holds a character that sorts no higher than the space, such as a tab or a combining accent. ` +
      `The server's index has such values out of order, so rows could be missed. Make ${name} a VARCHAR, or choose another key with --key.`,
  );
}
