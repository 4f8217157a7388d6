/** Which servers this one takes its data from, and under which names it passes its own on. */
import type { ReplicaDoubt, Replication } from '../../dialect/copying.js';
import type { Records, Session } from '../../session.js';
import { raw } from '../../sql.js';
import { ifVisible } from '../catalog/grants.js';
import { replicaStatus } from '../core/monitor.js';
import type { MariadbServer } from '../core/server.js';

/** Stands for a primary of which nothing is known. */
const ANY_PRIMARY = 'any primary';

/** Stands for a MySQL that is feeding a replica, and so may be at the top of a chain of them. */
const ANY_FEEDER = 'any server that feeds a replica';

/** The top of the chain is either the target, which is then refused for certain, or it shows that the target is not. */
const FROM_THE_TOP = "run the job once with the primary at the top of the source's replication as its source";

const granting = (privilege: string): ReplicaDoubt => ({
  advice: `grant ${privilege} to the source's account`,
  needsGrant: true,
});

type Shown = Record<string, string | undefined>;

async function show(session: Session, what: 'VARIABLES' | 'STATUS', names: string[]): Promise<Shown> {
  const rows = await session.rows(
    raw(`SHOW GLOBAL ${what} WHERE Variable_name IN ('${names.join("', '")}')`),
  );
  return Object.fromEntries(rows.map(([name, value]) => [String(name).toLowerCase(), String(value ?? '')]));
}

async function ofMysql(server: MariadbServer, session: Session): Promise<Replication> {
  const variables = await show(session, 'VARIABLES', ['server_uuid', 'gtid_mode']);
  const [executed = ''] = await session.texts(raw('SELECT @@global.gtid_executed'));
  const channels = await ifVisible(replicaStatus(server, session));
  // Without the PROCESS privilege, this shows only the account's own replicas.
  const replicas = await session.number(
    raw("SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE COMMAND LIKE 'Binlog Dump%'"),
  );
  // GTIDs name every server that a chain passes on from. A channel names only the nearest.
  const doubt = channels
    ? { follows: channels.length > 0 ? [ANY_FEEDER] : [], advice: FROM_THE_TOP }
    : { follows: [ANY_PRIMARY], ...granting('REPLICATION CLIENT') };
  return {
    leads: [
      ...(server.hasBinaryLog ? [variables.server_uuid ?? '', ANY_PRIMARY] : []),
      ...(replicas > 0 ? [ANY_FEEDER] : []),
    ],
    follows: [
      ...(executed.match(/[0-9a-f-]{36}/g) ?? []),
      ...(channels ?? []).map((row) => row.Source_UUID ?? row.Master_UUID),
    ],
    doubt: variables.gtid_mode === 'ON' ? undefined : doubt,
  };
}

/**
 * MariaDB has only server ids, which repeat between installations. So a replica that is connected follows only a server
 * that is feeding some replica now, and one that has been stopped may follow any server of that id that has a binary log.
 */
const feeding = (id: string): string => `${id}, feeding a replica`;
const logging = (id: string): string => `${id}, with a binary log`;

async function ofMariadb(server: MariadbServer, session: Session): Promise<Replication> {
  const { server_id: own = '', gtid_slave_pos: position } = await show(session, 'VARIABLES', [
    'server_id',
    'gtid_slave_pos',
  ]);
  const status = await show(session, 'STATUS', [
    'Slaves_connected',
    'Slave_running',
    'Slaves_running',
    'wsrep_cluster_state_uuid',
  ]);
  const cluster = [status.wsrep_cluster_state_uuid ?? ''].filter((uuid) => /[1-9a-f]/.test(uuid));
  const leads = [
    ...cluster,
    ...(Number(status.slaves_connected) > 0 ? [feeding(own), ANY_PRIMARY] : []),
    ...(server.hasBinaryLog ? [logging(own)] : []),
  ];
  // A position is domain-server-sequence. It names the first server of a chain too, and outlasts RESET SLAVE ALL.
  const origins: string[] = position?.match(/(?<=-)\d+(?=-)/g) ?? [];

  const channels = await ifVisible(replicaStatus(server, session));
  if (channels) {
    const idsOf = (some: Records): string[] =>
      some.flatMap((channel) => [channel.Master_Server_Id, ...origins]);
    const connected = channels.filter((channel) => channel.Slave_IO_Running === 'Yes');
    const stopped = channels.filter((channel) => !connected.includes(channel));
    // A replica in between may be stopped, so that the first server of the chain feeds none.
    const distant = idsOf(connected).filter(
      (id) => !connected.some((channel) => channel.Master_Server_Id === id),
    );
    return {
      leads,
      follows: [...cluster, ...idsOf(connected).map(feeding)],
      doubt: {
        follows: [...idsOf(stopped), ...distant].map(logging),
        advice:
          stopped.length > 0 ? `start the source's replication again, or ${FROM_THE_TOP}` : FROM_THE_TOP,
      },
    };
  }
  // Slave_running is ON while both threads of the unnamed connection run. Slaves_running counts all SQL threads.
  const isApplying = status.slave_running === 'ON' || Number(status.slaves_running) > 0;
  const mayFollow = [
    ...(status.slave_running === 'ON' ? [] : origins.map(logging)),
    ...(isApplying && origins.length === 0 ? [ANY_PRIMARY] : []),
  ];
  const privilege = server.since({ mariadb: '10.5.9' }) ? 'SLAVE MONITOR' : 'REPLICATION CLIENT';
  return {
    leads,
    follows: [...cluster, ...(isApplying ? origins.map(feeding) : [])],
    doubt: { follows: mayFollow, ...granting(privilege) },
  };
}

export const replication = (server: MariadbServer, session: Session): Promise<Replication> =>
  server.product === 'MySQL' ? ofMysql(server, session) : ofMariadb(server, session);
