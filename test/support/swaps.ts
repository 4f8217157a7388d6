/** What the swap tests share. */
import { completeSwap } from '../../src/index.js';

export const DECODE = { table: 't', column: 'v', direction: 'decode' };
export const HEX = { ...DECODE, codec: 'hex' };

export const complete = (db, options) => db.run(completeSwap, { job: 1, ...options });
export const messages = ({ notices }) => notices.map(({ message }) => message).join('\n');

/** Everything of a swap's that is still in the database, other than the ledger. */
export async function leftovers(db) {
  const lists = db.server.mariadb
    ? [
        'trigger_name AS name FROM information_schema.triggers WHERE trigger_schema',
        'table_name FROM information_schema.tables WHERE table_schema',
        'column_name FROM information_schema.columns WHERE table_schema',
        'index_name FROM information_schema.statistics WHERE table_schema',
      ].map((list) => `${list} = DATABASE()`)
    : [
        'tgname AS name FROM pg_trigger',
        'relname FROM pg_class',
        'proname FROM pg_proc',
        'attname FROM pg_attribute',
        'conname FROM pg_constraint',
      ];
  const rows = await db.sql(`SELECT ${lists.join(' UNION SELECT ')}`);
  return rows.map(({ name }) => name).filter((name) => /^colcodec_\d/.test(name));
}

/** The definitions of t's indexes and of its partitions', other than primary keys. */
export async function indexes(db) {
  if (db.server.postgres) {
    const rows = await db.sql(
      `SELECT pg_get_indexdef(indexrelid) AS line FROM pg_index
        WHERE indrelid::regclass::text ~ '^t\\d*$' AND indisvalid AND NOT indisprimary ORDER BY 1`,
    );
    return rows.map(({ line }) => line);
  }
  const [{ 'Create Table': text }] = await db.sql('SHOW CREATE TABLE t');
  return text.match(/(UNIQUE )?KEY `.*[^,\n]/g)?.sort() ?? [];
}
