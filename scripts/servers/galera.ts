/** A Galera cluster of two nodes on loopback. */
import { randomBytes } from 'node:crypto';
import { findIn } from './binaries.js';
import { startMariadb } from './private.js';
import { freePort } from './process.js';
import { LARGE_PACKET, QUICK, type TestServer } from './server.js';

/** Debian's mariadb-server brings it, in the package galera-4. */
export const findGalera = (): string | undefined =>
  findIn(['/usr/lib/galera', '/usr/lib64/galera-4', '/usr/lib64/galera'], 'libgalera_smm.so');

async function nodeArguments(provider: string, port: number, others: string): Promise<string[]> {
  const options = [
    `gmcast.listen_addr=tcp://127.0.0.1:${port}`,
    `ist.recv_addr=127.0.0.1:${await freePort()}`,
    'gcache.size=16M',
    // A busy machine must not pass for a broken network.
    'evs.suspect_timeout=PT60S',
    'evs.inactive_timeout=PT120S',
    'evs.install_timeout=PT60S',
  ];
  return [
    ...QUICK.mariadb,
    `--max-allowed-packet=${LARGE_PACKET}`,
    '--binlog-format=ROW',
    '--innodb-autoinc-lock-mode=2',
    '--wsrep-on=ON',
    `--wsrep-provider=${provider}`,
    `--wsrep-provider-options=${options.join(';')}`,
    `--wsrep-node-address=127.0.0.1:${port}`,
    `--wsrep-cluster-address=gcomm://${others}`,
    '--wsrep-sst-method=rsync',
    `--wsrep-sst-receive-address=127.0.0.1:${await freePort()}`,
    // The first node's files are copied to the second.
    '--innodb-log-file-size=32M',
  ];
}

export async function startGalera(binary: string, extra: string[] = []): Promise<TestServer> {
  const provider = findGalera();
  if (!provider) throw new Error('This needs Galera: install galera-4.');
  const password = randomBytes(12).toString('hex');
  const port = await freePort();
  const first = await startMariadb(binary, [...(await nodeArguments(provider, port, '')), ...extra], {
    shared: password,
  });
  try {
    const args = await nodeArguments(provider, await freePort(), `127.0.0.1:${port}`);
    const second = await startMariadb(binary, [...args, ...extra], { shared: password });
    const stop = async (): Promise<void> => void (await Promise.all([first.stop(), second.stop()]));
    return { ...first, origin: 'a Galera cluster', peerUrl: second.url, stop };
  } catch (error) {
    await first.stop();
    throw error;
  }
}
