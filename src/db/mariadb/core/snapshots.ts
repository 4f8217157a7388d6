/**
 * Nothing that a plain account can read shows that a table was exchanged, or on 10.0 truncated. And with a binary log,
 * MariaDB keeps a read's lock on its table until the transaction ends anyway. So a snapshot locks all its tables first.
 */
import type { Snapshots, SnapshotSource } from '../../dialect/snapshots.js';
import { DatabaseError, hasServerCode } from '../../failure.js';
import type { TableName } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, runsOf, sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { tablesInCondition, withTablesBehind } from '../catalog/tables-behind.js';
import { ER_SAVEPOINT_MISSING } from './errors.js';
import type { MariadbServer } from './server.js';

const ER_LOCK_WAIT_TIMEOUT = 1205;
const ER_TABLE_DEF_CHANGED = 1412;
/** The tables are asked after in this many groups. */
const GROUPS = 8;
/** It goes with the transaction, and so shows whether that is still there. */
const SAVEPOINT = raw('SAVEPOINT colcodec_snapshot');

const lackOf = (name: string, engine: string | undefined): string | undefined =>
  engine === undefined || engine === 'InnoDB'
    ? undefined
    : `${name} uses the ${engine} engine, and only InnoDB has snapshots`;

async function lackBehind(session: Session, named: TableName[]): Promise<string | undefined> {
  for (const { schema, name, engine, viewText } of await withTablesBehind(session, named)) {
    const own = lackOf(name, engine);
    if (own) return own;
    if (viewText !== '') continue;
    // Without SHOW VIEW, any table beside the view may be one of its own.
    const tables = await session.records(
      sql`SELECT TABLE_NAME, ENGINE FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${schema}`,
    );
    const lack = tables.map((row) => lackOf(row.TABLE_NAME, row.ENGINE)).find(Boolean);
    if (lack) return `${lack}, and without SHOW VIEW this account cannot tell whether ${name} reads it`;
  }
  return undefined;
}

/** One statement locks all its tables before it reads any row. */
const lock = (session: Session, sources: SnapshotSource[]): Promise<unknown> =>
  session.rows(
    join(
      sources.map(({ select }) => select),
      ' UNION ALL ',
    ),
  );

/** Nobody can have these tables to themselves, since the snapshot shares them. So a lock is denied only behind one who waits. */
async function findAwaited(session: Session, groups: SnapshotSource[][]): Promise<string | undefined> {
  for (const group of groups) {
    try {
      await lock(session, group);
    } catch (error) {
      if (!hasServerCode(error, ER_LOCK_WAIT_TIMEOUT)) throw error;
      return group.length === 1 ? group[0].name : findAwaited(session, [...runsOf(group, 1)]);
    }
  }
  return undefined;
}

/** Fails if the server has ended the transaction. No savepoint may then be set, or the next check would pass. */
async function renewSavepoint(session: Session): Promise<void> {
  await session.run(sql`RELEASE ${SAVEPOINT}`);
  await session.run(SAVEPOINT);
}

export const createSnapshots = (server: MariadbServer): Snapshots => ({
  locksSources: true,
  async start(session, sources) {
    await allOf([session.run(SAVEPOINT), sources.length > 0 && lock(session, sources)]);
  },
  async endRead(session) {
    // A cluster's DDL ends the transaction instead of waiting. Only one statement fails, and the next sees newer rows.
    if (server.multiPrimary) await renewSavepoint(session);
    return undefined;
  },
  async recover(session, error) {
    // A table that was not locked, such as the source's ledger, is newer than the snapshot.
    if (hasServerCode(error, ER_TABLE_DEF_CHANGED)) throw error;
    await renewSavepoint(session).catch((failure: unknown) => {
      if (!hasServerCode(failure, ER_SAVEPOINT_MISSING)) throw failure;
      const cause = server.multiPrimary
        ? 'A cluster does that when one of the tables is altered or emptied, on any node.'
        : (error as Error).message;
      throw new DatabaseError('busy', `The server ended its transaction. ${cause}`);
    });
  },
  async awaitedTable(session, _, sources) {
    // Other servers wait for at least a second.
    if (server.since({ mariadb: '10.3' })) await session.run(raw('SET lock_wait_timeout = 0'));
    return findAwaited(session, [...runsOf(sources, Math.ceil(sources.length / GROUPS))]);
  },
  whyLeftOut: (session, table, where = '') =>
    lackBehind(session, [table, ...tablesInCondition(where, server.currentSchema ?? table.schema)]),
});
