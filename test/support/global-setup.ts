import { serverBinary } from '../../scripts/servers/binaries.js';
import { discoverServers } from '../../scripts/servers/discover.js';
import { versionOf } from '../../scripts/servers/server.js';

export default async function setup(project) {
  const { servers, missing } = await discoverServers();
  const stop = () => Promise.all(servers.map((server) => server.stop()));

  // Tests that crash a server or give it a replica start their own.
  const binaries = {
    mariadb: process.env.COLCODEC_TEST_MYSQLD?.split(':')[0] ?? serverBinary('mariadb'),
    postgres: serverBinary('postgres'),
  };
  for (const [family, binary] of Object.entries(binaries)) {
    if (!binary) missing.push(`the crash and replica tests on ${family}: install its server package`);
  }
  if (missing.length > 0 && process.env.COLCODEC_TEST_STRICT) {
    await stop();
    throw new Error(`Databases are missing. ${missing.join('. ')}.`);
  }

  const described = [];
  for (const { family, url, owned, origin } of servers) {
    const version = await versionOf(url);
    described.push({ family, url, owned, version, name: `${version} from ${origin}` });
  }
  described.push({
    family: 'postgres',
    url: 'pglite:',
    embedded: true,
    version: 'PGlite',
    name: 'the embedded database',
  });
  const report = [
    ...described.map(({ name }) => `Testing on ${name}`),
    ...missing.map((what) => `SKIPPED ${what}`),
  ].join('\n');
  console.log(report);
  project.provide('servers', described);
  project.provide('binaries', binaries);
  return async () => {
    await stop();
    console.log(report);
  };
}
