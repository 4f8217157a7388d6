import type { Connection } from 'mysql2';
import { unsupported } from '../../../errors.js';
import type { Server } from '../../dialect/server.js';
import type { Session } from '../../session.js';
import { raw, type Sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { NO_QUIRKS, type DriverQuirks } from './quirks.js';

export interface MariadbServer extends Server {
  packet: number;
  hasBinaryLog: boolean;
  /** Those of `VARIABLES` that this server has, as the connection had them. */
  variables: Map<string, string>;
  collations: Set<string>;
  multiPrimary: boolean;
  /** Session variables that every transaction needs on this server, beyond those that all servers need. */
  settings: Record<string, string>;
  /** The greeting gave the connection another number than the server has for it. */
  isBehindProxy: boolean;
  /** Set by the first round trip. */
  quirks: DriverQuirks;
  /** Whether this is at least the given MariaDB or MySQL version. False for a product that is left out. */
  since(versions: { mariadb?: string; mysql?: string }): boolean;
}

/** Room in a packet for a statement's header and for keys, which may be bound twice. */
const PACKET_OVERHEAD = 8192;

const VARIABLES = [
  ...[
    'version',
    'hostname',
    'port',
    'datadir',
    'max_allowed_packet',
    'local_infile',
    'log_bin',
    'binlog_format',
    'log_bin_trust_function_creators',
    'wsrep_on',
    'wsrep_provider',
    'session_track_system_variables',
  ],
  ...[
    'innodb_log_file_size',
    'innodb_log_files_in_group',
    'transaction_isolation',
    'transaction_read_only',
    'innodb_snapshot_isolation',
  ],
  ...[
    'character_set_client',
    'character_set_connection',
    'group_replication_single_primary_mode',
    'group_replication_group_name',
  ],
  // These decide what an ALTER does.
  ...['old_alter_table', 'alter_algorithm', 'system_versioning_alter_history'],
  ...['innodb_instant_alter_column_allowed', 'innodb_strict_mode', 'innodb_page_size'],
];

export function quote(...names: string[]): Sql {
  return raw(names.map((name) => `\`${name.replaceAll('`', '``')}\``).join('.'));
}

/** A proxy that routes by a statement's text alone sends the first of these to a replica, and the second to the primary. */
async function checkOneServer(session: Session): Promise<void> {
  const whoAnswers = async (lock: string): Promise<string> =>
    String(await session.rows(raw(`SELECT @@server_id, @@hostname, @@port LIMIT 1${lock}`)));
  if ((await whoAnswers('')) === (await whoAnswers(' FOR UPDATE'))) return;
  throw unsupported(
    "A proxy sends one transaction's statements to several servers, so a read could miss what was written. Connect to the primary itself, or have the proxy keep a transaction on one server (in ProxySQL, transaction_persistent=1).",
  );
}

export async function probeServer(session: Session): Promise<MariadbServer> {
  await checkOneServer(session);
  // This limit cuts the results of SHOW too.
  const [limit] = await session.texts(raw('SELECT @@session.sql_select_limit LIMIT 1'));
  await session.run(raw('SET sql_select_limit = 100000'));
  return describeServer(session).finally(() => session.run(raw(`SET sql_select_limit = ${limit}`)));
}

/** Not `localeCompare`, whose first call takes as long as connecting. */
function isAtLeast(version: string, least: string): boolean {
  const [own, wanted] = [version, least].map((each) => each.split('.').map((part) => parseInt(part)));
  const at = wanted.findIndex((part, i) => part !== own[i]);
  return at < 0 || own[at] > wanted[at];
}

/** A number that a rough parser gives back with another last digit. */
const TRICKY_NUMBER = '14.026144597703727';

async function roundsJsonRoughly(session: Session): Promise<boolean> {
  const [text] = await session.texts(raw(`SELECT CAST(CAST('${TRICKY_NUMBER}' AS JSON) AS CHAR)`));
  return text !== TRICKY_NUMBER;
}

/** Has the server read statements as UTF-8, whatever the caller or the server chose. `DriverQuirks` does the driver's part. */
function utf8Settings(variables: Map<string, string>): Record<string, string> {
  const inUse = ['character_set_client', 'character_set_connection'].map((name) => variables.get(name));
  return inUse.every((name) => name === 'utf8mb4')
    ? {}
    : { character_set_client: 'utf8mb4', collation_connection: 'utf8mb4_unicode_ci' };
}

async function describeServer(session: Session): Promise<MariadbServer> {
  const [rows, [{ currentSchema, connectionId }], collationRows] = await allOf([
    session.rows(raw(`SHOW VARIABLES WHERE Variable_name IN ('${VARIABLES.join("', '")}')`)),
    session.records(raw('SELECT DATABASE() AS currentSchema, CONNECTION_ID() AS connectionId')),
    session.rows(raw('SHOW COLLATION')),
  ]);
  const variable = Object.fromEntries(rows.map((row) => row.map(String))) as Record<string, string>;
  const variables = new Map(Object.entries(variable));
  const product = /mariadb/i.test(variable.version) ? 'MariaDB' : 'MySQL';
  const version = variable.version.split('-')[0];
  const since: MariadbServer['since'] = (versions) => {
    const least = product === 'MariaDB' ? versions.mariadb : versions.mysql;
    return least !== undefined && isAtLeast(version, least);
  };

  const packet = Number(variable.max_allowed_packet);
  let valueLimit = { bytes: packet - PACKET_OVERHEAD, setting: 'max_allowed_packet' };
  // The InnoDB of MySQL 5.6 refuses a value over a tenth of its redo log.
  const tenthOfLog = Math.floor(
    (Number(variable.innodb_log_file_size) * Number(variable.innodb_log_files_in_group)) / 10,
  );
  if (!since({ mariadb: '10.2', mysql: '5.7' }) && tenthOfLog < valueLimit.bytes) {
    valueLimit = { bytes: tenthOfLog, setting: 'innodb_log_file_size' };
  }
  const galera = variable.wsrep_on === 'ON' && !/^(none)?$/i.test(variable.wsrep_provider ?? '');
  return {
    product,
    version,
    address: `${variable.hostname}:${variable.port}`,
    identity: [variable.hostname, variable.port, variable.datadir].join(' '),
    currentSchema,
    valueLimit,
    foldsColumnNames: true,
    holdsInfinity: false,
    textHoldsNul: true,
    roundsJsonRoughly: since({ mysql: '5.7.8' }) && (await roundsJsonRoughly(session)),
    transactionalDdl: false,
    packet,
    hasBinaryLog: variable.log_bin === 'ON',
    variables,
    collations: new Set(collationRows.map(([name]) => String(name))),
    since,
    isBehindProxy: Number(connectionId) !== (session.connection as Connection).threadId,
    quirks: NO_QUIRKS,
    multiPrimary: galera || variable.group_replication_single_primary_mode === 'OFF',
    settings: {
      ...utf8Settings(variables),
      // On MySQL 8, setting this needs an administrator's privilege.
      ...(product === 'MariaDB' && { max_error_count: '1024' }),
      // A transaction starts only once this node has applied all that the others have committed.
      ...(galera && { wsrep_sync_wait: '7' }),
    },
  };
}

/** InnoDB's own list of tables, which takes the PROCESS privilege. */
export const innodbTables = (server: MariadbServer): Sql =>
  raw(`information_schema.INNODB_${server.since({ mysql: '8' }) ? '' : 'SYS_'}TABLES`);
