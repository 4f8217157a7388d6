/** The servers that `npm run test:matrix` adds to those of `npm test`. */
import { requireBinary } from './binaries.js';
import { condaServer } from './conda.js';
import { startGalera } from './galera.js';
import { startPgbouncer } from './pgbouncer.js';
import { startPrivate } from './private.js';
import { QUICK, type Family, type TestServer } from './server.js';

const start = (family: Family, binary = requireBinary(family)): Promise<TestServer> =>
  startPrivate(family, binary, QUICK[family]);

async function behindPgbouncer(): Promise<TestServer> {
  const server = await start('postgres');
  const pooler = await startPgbouncer(server.url).catch(async (error: unknown) => {
    await server.stop();
    throw error;
  });
  return { ...pooler, stop: () => pooler.stop().then(() => server.stop()) };
}

export const MATRIX: Record<string, () => Promise<TestServer>> = {
  postgres12: () => start('postgres', condaServer('postgresql', '12')),
  postgres18: () => start('postgres', condaServer('postgresql', '18')),
  mysql80: () => start('mariadb', condaServer('mysql-server', '8.0')),
  mysql84: () => start('mariadb', condaServer('mysql-server', '8.4')),
  mysql9: () => start('mariadb', condaServer('mysql-server', '9')),
  pgbouncer: behindPgbouncer,
  // The tests write to one node, and expect jobs to be numbered 1, 2, 3.
  galera: () => startGalera(requireBinary('mariadb'), ['--wsrep-auto-increment-control=OFF']),
};

/** Adds the named server to `servers`, and one of the other family to copy to and from. */
export async function startMatrixServers(name: string, servers: TestServer[]): Promise<void> {
  if (!Object.hasOwn(MATRIX, name))
    throw new Error(`COLCODEC_TEST_MATRIX must be one of ${Object.keys(MATRIX).join(', ')}.`);
  const server = await MATRIX[name]();
  servers.push(server);
  servers.push({ ...(await start(server.family === 'mariadb' ? 'postgres' : 'mariadb')), partner: true });
}
