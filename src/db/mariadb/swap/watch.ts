/** Notices DDL that could have let a write past the triggers, even if it has since been reversed. */
import { unsupported } from '../../../errors.js';
import type { CaptureWatch, SwapParts } from '../../dialect/swapping.js';
import type { Table } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { definitionLines, listTriggers } from '../catalog/definition.js';
import { hasGlobalPrivilege, ifVisible } from '../catalog/grants.js';
import { innodbTables, type MariadbServer } from '../core/server.js';
import { triggerNames } from './triggers.js';

export async function ownTriggers(
  session: Session,
  { target: { table }, names }: SwapParts,
): Promise<Records> {
  return (await listTriggers(session, table)).filter(({ name }) => triggerNames(names).includes(name));
}

const isMysql8 = (server: MariadbServer): boolean => server.since({ mysql: '8' });

/** InnoDB's numbers for some tables and partitions. One that is emptied, exchanged, imported or rebuilt gets another. */
async function storageIds(server: MariadbServer, session: Session, which: Sql): Promise<string> {
  const ids = session.texts(
    sql`SELECT CONCAT_WS(' ', NAME, TABLE_ID, SPACE) FROM ${innodbTables(server)} WHERE ${which} ORDER BY 1`,
  );
  return (await ifVisible(ids))?.join() ?? '';
}

/** MySQL 8 cannot spell a name as InnoDB has it. */
async function tableIds(server: MariadbServer, session: Session, table: Table): Promise<string> {
  if (isMysql8(server)) return '';
  const onDisk = (name: string) => sql`CAST(CONVERT(CONVERT(${name} USING utf8) USING filename) AS BINARY)`;
  return storageIds(
    server,
    session,
    sql`CAST(SUBSTRING_INDEX(NAME, '#', 1) AS BINARY) = CONCAT(${onDisk(table.schema)}, '/', ${onDisk(table.name)})`,
  );
}

/** How many such statements the server has begun, on any table. A restart begins the count anew. */
async function statementCount(server: MariadbServer, session: Session, counter: string): Promise<string> {
  const [[, count]] = await session.rows(raw(`SHOW GLOBAL STATUS LIKE '${counter}'`));
  if (server.product === 'MySQL') return String(count);
  const [started] = await session.texts(
    raw(
      "SELECT UNIX_TIMESTAMP() - VARIABLE_VALUE FROM information_schema.GLOBAL_STATUS WHERE VARIABLE_NAME = 'UPTIME'",
    ),
  );
  return `${count} since ${started}`;
}

export const REPLICA =
  'This server is a replica, and row-based replication fires no triggers. Swap on the primary. If this is one of two primaries, stop its replication (STOP SLAVE, or STOP REPLICA) while swap complete runs.';

/** Undefined where the account cannot see that. */
export async function isReplica(server: MariadbServer, session: Session): Promise<boolean | undefined> {
  const status = await session.rows(
    raw("SHOW GLOBAL STATUS WHERE Variable_name IN ('Slave_running', 'Slaves_running')"),
  );
  if (status.length > 0 || server.product !== 'MySQL')
    return status.some(([, value]) => !/^(OFF|0)$/.test(String(value)));
  if (!(await hasGlobalPrivilege(session, 'PROCESS'))) return undefined;
  const appliers = await session.rows(
    raw("SELECT 1 FROM information_schema.PROCESSLIST WHERE USER = 'system user'"),
  );
  return appliers.length > 0;
}

export async function watchCapture(
  server: MariadbServer,
  first: Session,
  parts: SwapParts,
): Promise<CaptureWatch> {
  const { table } = parts.target;
  const written = async (session: Session, name: string): Promise<Records[0] | undefined> =>
    (
      await session.records(
        sql`SELECT UNIX_TIMESTAMP(CREATE_TIME) AS at, CREATE_TIME < NOW() - INTERVAL 1 SECOND AS settled
          FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${table.schema} AND TABLE_NAME = ${name}`,
      )
    )[0];
  const look = async (session: Session) => ({
    triggers: await ownTriggers(session, parts),
    definition: (await definitionLines(session, table)).join('\n').replace(/ AUTO_INCREMENT=\d+/, ''),
    table: await written(session, table.name),
    log: await written(session, parts.names.log),
    storage: await tableIds(server, session, table),
    logStorage: await storageIds(server, session, sql`SUBSTRING_INDEX(NAME, '/', -1) = ${parts.names.log}`),
    truncations: await statementCount(server, session, 'Com_truncate'),
    alters: await statementCount(server, session, 'Com_alter_table'),
    newTriggers: await statementCount(server, session, 'Com_create_trigger'),
  });
  if (await isReplica(server, first)) throw unsupported(REPLICA);
  // This waits for DDL that keeps writers out, and holds off any more until the first look is taken.
  await first.run(sql`SELECT 1 FROM ${table.sql} LIMIT 0 FOR UPDATE`);
  const before = await look(first);
  // The time of a definition counts whole seconds, and MySQL 8 does not keep it up.
  const createTimeShowsAlters = before.table?.settled === '1' && !isMysql8(server);

  return async (session) => {
    const now = await look(session);
    if ((await isReplica(server, session)) !== false) return 'the server has begun to replicate';
    if (JSON.stringify(now.triggers) !== JSON.stringify(before.triggers) || now.log?.at !== before.log?.at)
      return 'its triggers or their log were dropped or replaced';
    if (now.definition !== before.definition || now.table?.at !== before.table?.at) return 'it was altered';
    if (now.storage !== before.storage) return 'it was emptied or rebuilt, or a partition was exchanged';
    // Where the server does not tell which table a statement was for, any may have been for this one.
    if (now.truncations !== before.truncations && now.logStorage !== before.logStorage)
      return 'its log was emptied';
    if (!before.logStorage && (now.alters !== before.alters || now.truncations !== before.truncations))
      return 'some table on the server was altered or emptied, and without the PROCESS privilege colcodec cannot tell which';
    if (now.alters !== before.alters && !(createTimeShowsAlters && before.storage))
      return 'some table on the server was altered, perhaps this one';
    if (
      now.newTriggers !== before.newTriggers &&
      before.triggers.some(({ created }) => created === undefined)
    )
      return 'a trigger was created on the server, which does not record on which table';
    return undefined;
  };
}
