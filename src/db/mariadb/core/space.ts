/** InnoDB reuses the pages that become free, but its file never shrinks until the table is rebuilt. */
import { mayBeLong } from '../../cells.js';
import { type Space, rowWithIndexes, SAMPLED_BYTES } from '../../dialect/space.js';
import { countRows } from '../../reading/keys.js';
import type { Table, Column } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { definitionOf } from '../catalog/definition.js';
import { ifVisible } from '../catalog/grants.js';
import { retryingOnDuplicate } from '../swap/online.js';
import { rebuildStatement, alter } from './ddl.js';
import type { MariadbServer } from './server.js';

const OVERHEAD = { row: 26, indexEntry: 10 };
/** For pages that are not quite full, and the free space at the end of a file. */
const SLACK = { factor: 1.25, bytes: 4 * 2 ** 20 };
/** No number or time is longer. */
const SCALAR_BYTES = 8;

/** Undefined where the account or the server does not show it. */
async function fileBytes(
  server: MariadbServer,
  session: Session,
  { schema, name }: Table,
): Promise<number | undefined> {
  // InnoDB spells other characters in its own way.
  if (!server.since({ mariadb: '10.2', mysql: '5.7' }) || !/^\w+$/.test(schema + name)) return undefined;
  const view = raw(server.since({ mysql: '8' }) ? 'INNODB_TABLESPACES' : 'INNODB_SYS_TABLESPACES');
  const bytes = session.number(
    sql`SELECT SUM(FILE_SIZE) FROM information_schema.${view} WHERE SUBSTRING_INDEX(NAME, '#', 1) = ${`${schema}/${name}`}`,
  );
  return (await ifVisible(bytes)) || undefined;
}

export function createSpace(server: MariadbServer): Space {
  return {
    async sizeOf(session, table) {
      // The statistics may lag by some seconds, or on MySQL by a day.
      const { DATA_LENGTH = 0, INDEX_LENGTH = 0, DATA_FREE = 0 } = definitionOf(table).table;
      const rowBytes = Number(DATA_LENGTH) + Number(INDEX_LENGTH);
      const bytes = (await fileBytes(server, session, table)) ?? rowBytes + Number(DATA_FREE);
      return { bytes, rowBytes: bytes };
    },

    // A page whose rows grow is split, and both halves stay partly empty.
    growthBy: ({ bytes }, { share, written, replaced }) =>
      written > replaced ? 2 * (written - replaced) + 0.7 * share * bytes : 0,

    async rebuiltSize(session, table, { bytes }) {
      const sizeOf = (column: Column): Sql =>
        mayBeLong(column) ? sql`LENGTH(${column.sql})` : sql`${SCALAR_BYTES}`;
      // The primary key has no entries of its own.
      const row = rowWithIndexes(
        { ...table, indexes: table.indexes.filter(({ primary }) => !primary) },
        sizeOf,
        OVERHEAD,
      );
      const all = bytes > 16 * SAMPLED_BYTES ? table.estimatedRows : await countRows(session, table);
      const rows = Math.ceil(all * Math.min(1, SAMPLED_BYTES / bytes));
      const average = await session.number(
        sql`SELECT AVG(size) FROM (SELECT ${row} AS size FROM ${table.sql} LIMIT ${rows}) AS sample`,
      );
      return SLACK.factor * average * all + SLACK.bytes;
    },

    howToRebuild: (table) => ({
      statement: rebuildStatement(table),
      lock: server.multiPrimary
        ? 'blocks writes on the whole cluster until it is done'
        : table.rebuildBlocksWrites
          ? `blocks writes to ${table.name} until it is done`
          : `locks ${table.name} only briefly, at its start and its end`,
    }),

    rebuild: (session, table) => retryingOnDuplicate(alter(session, table, raw('FORCE'))),
  };
}
