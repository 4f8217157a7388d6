import type { Connection } from 'mysql2';
import type { Field, Session } from '../../session.js';
import { raw, type Sql } from '../../sql.js';
import { rebuildError } from '../core/errors.js';
import type { MariadbSession } from '../core/session.js';

/** Rows that may wait for the consumer, by number and by bytes. */
const WAITING = { rows: 500, bytes: 2 ** 20 };

/** The rows of a statement that binds no values, some at a time. The socket is paused while the consumer works. */
export async function* streamRows(session: Session, statement: Sql): AsyncGenerator<Field[][]> {
  // This goes past the session, so all that it has to send must have arrived.
  await session.rows(raw('SELECT 1'));
  const options = (session as MariadbSession).optionsFor(statement.parts[0]);
  const driver = session.connection as Connection;
  let [rows, bytes] = [[] as Field[][], 0];
  let outcome: { error?: unknown } | undefined;
  let abandoned = false;
  let wake = (): void => {};
  const end = (error?: unknown): void => {
    outcome ??= { error };
    wake();
  };
  const woken = (): Promise<void> => session.waitFor(() => new Promise((resolve) => (wake = resolve)));

  // A statement with no callback does not hear of a lost connection.
  driver.on('error', end);
  session.isStreaming = true;
  driver
    .query(options)
    .on('error', end)
    .on('end', () => end())
    .on('result', (row) => {
      if (abandoned) return;
      rows.push(row as unknown as Field[]);
      for (const field of row as unknown as Field[])
        if (typeof field === 'object') bytes += field?.length ?? 0;
      if (rows.length < WAITING.rows && bytes < WAITING.bytes) return;
      driver.pause();
      wake();
    });
  try {
    for (;;) {
      if (!outcome && rows.length < WAITING.rows && bytes < WAITING.bytes) await woken();
      if (outcome?.error) throw rebuildError(outcome.error);
      const [taken, isLast] = [rows, outcome !== undefined];
      [rows, bytes] = [[], 0];
      yield taken;
      if (isLast) return;
      driver.resume();
    }
  } finally {
    // The connection can serve nothing else until the rest has arrived.
    abandoned = true;
    driver.resume();
    // If the session is given up meanwhile, its next statement says so.
    if (!outcome) await woken().catch(() => {});
    session.isStreaming = false;
    driver.off('error', end);
  }
}
