/**
 * What the connection's mysql2 does to text and bytes. That depends on its release, its options and the server, so it
 * is found out by asking the server what arrived.
 */
import { unsupported } from '../../../errors.js';
import type { Session } from '../../session.js';
import { sql } from '../../sql.js';

export interface DriverQuirks {
  /** The string that the driver must be given for `text` to arrive in UTF-8. */
  spell(text: string): string;
  /** Whether the server takes a bound Buffer for bytes. Before 3.23, mysql2 binds one as text. */
  bindsBytes: boolean;
}

/** With these, a statement is sent as it is. */
export const NO_QUIRKS: DriverQuirks = { spell: (text) => text, bindsBytes: true };

const hexOf = (text: string): string => Buffer.from(text).toString('hex');

const refusing =
  (beyond: RegExp): DriverQuirks['spell'] =>
  (text) => {
    if (!beyond.test(text)) return text;
    throw unsupported(
      "A name or a condition has a character that this connection cannot send. Give colcodec a Knex instance with charset: 'utf8mb4'.",
    );
  };

function spellingFor([letter, emoji]: string[]): DriverQuirks['spell'] {
  // A driver that goes on writing latin1 writes each of these characters as the byte that it stands for.
  if (letter === 'e9') return (text) => Buffer.from(text).toString('latin1');
  if (letter !== hexOf('é')) return refusing(/[\x80-\uffff]/);
  return emoji === hexOf('😀') ? (text) => text : refusing(/[\ud800-\udfff]/);
}

export async function findQuirks(session: Session): Promise<DriverQuirks> {
  const [fields] = await session.rows(
    sql`SELECT CHARSET(${Buffer.from('a')}), HEX(_binary'é'), HEX(_binary'😀') LIMIT 1`,
  );
  const [charset, ...arrived] = fields.map((field) => String(field).toLowerCase());
  return { spell: spellingFor(arrived), bindsBytes: charset === 'binary' };
}
