/** Proves that values reach the server and come back unchanged, through this driver and whatever lies in between. */
import { unsupported } from '../errors.js';
import type { Dialect, SampleKind } from './dialect/dialect.js';
import type { Session } from './session.js';
import { join, sql } from './sql.js';
import { allOf } from './statement-queue.js';

const ALL_BYTES = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

const SAMPLES: { name: string; kind: SampleKind; bytes: Buffer }[] = [
  { name: 'all 256 byte values', kind: 'binary', bytes: ALL_BYTES },
  { name: 'multi-byte text', kind: 'text', bytes: Buffer.from("é€日😀 '\\?") },
  // A driver that parses JSON would turn these into NULL, 42 and a list.
  ...['null', '"42"', '[1]'].map((text) => ({
    name: 'JSON',
    kind: 'json' as const,
    bytes: Buffer.from(text),
  })),
];

export async function proveRoundTrip({ roundTrip }: Dialect, session: Session): Promise<void> {
  await roundTrip.calibrate?.(session);
  const hexes = SAMPLES.map(({ bytes }) => bytes.toString('hex'));
  const [[received], selected] = await allOf([
    session.rows(sql`SELECT ${join(SAMPLES.map(({ bytes }) => roundTrip.received(bytes)))} LIMIT 1`),
    session.transfer(
      sql`SELECT ${join(SAMPLES.map(({ kind }, i) => roundTrip.selected(kind, hexes[i])))} LIMIT 1`,
      SAMPLES.map(() => true),
    ),
  ]);
  SAMPLES.forEach(({ name, bytes }, i) => {
    const field = selected.rows[0][i];
    const isWhole = (typeof field === 'string' || Buffer.isBuffer(field)) && bytes.equals(Buffer.from(field));
    const arrived = String(received[i]).toLowerCase() === hexes[i];
    if (arrived && isWhole) return;
    throw unsupported(
      `A sample of ${name} was changed on its way to the server or back, so colcodec does not use this connection. Connect without a proxy, or with a driver that has no options or hooks that rewrite statements or results.`,
    );
  });
}
