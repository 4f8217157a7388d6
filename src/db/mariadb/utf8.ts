/** Statements travel as utf8mb4, whatever the caller or the server chose for the connection. */
import type { Transaction } from '../dialect.js';
import type { Session } from '../session.js';
import { raw } from '../sql.js';

/** mysql2's default. */
const COLLATION = { name: 'utf8mb4_unicode_ci', id: 224 };

interface Encoding {
  clientEncoding: string;
  config: { charsetNumber: number };
}

/** None if the driver and the server already agree on it. `collations` has the server's, by their ids. */
export function utf8Settings(
  session: Session,
  variables: Map<string, string>,
  collations: Map<number, string>,
): Record<string, string> {
  const driver = collations.get((session.connection as Encoding).config.charsetNumber);
  const inUse = [driver, variables.get('character_set_client'), variables.get('character_set_connection')];
  return inUse.every((name) => name?.startsWith('utf8mb4'))
    ? {}
    : { character_set_client: 'utf8mb4', collation_connection: COLLATION.name };
}

/** Has the driver write UTF-8 from `begin`, which applies those settings, until the transaction ends. */
export async function inUtf8(session: Session, begin: () => Promise<Transaction>): Promise<Transaction> {
  const driver = session.connection as Encoding;
  const use = (clientEncoding: string, charsetNumber: number): void => {
    driver.clientEncoding = clientEncoding;
    driver.config.charsetNumber = charsetNumber;
  };
  const before = [driver.clientEncoding, driver.config.charsetNumber] as const;
  // After a change of character set, mysql2 may ask the server for it ahead of the next statement, and follow that.
  const catchUp = (): Promise<unknown> => session.run(raw('DO 0')).catch(() => {});
  const restore = (): Promise<void> => catchUp().then(() => use(...before));
  const transaction = await begin();
  await session.settle().then(catchUp, () => {});
  use('utf8', COLLATION.id);
  return {
    commit: () => transaction.commit().then(restore),
    rollback: () => transaction.rollback().finally(restore),
  };
}
