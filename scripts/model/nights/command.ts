/** `npm run model -- --nights`: starts the servers, and reports on each direction. */
import { chosenServers } from '../../servers/choice.js';
import { startPrivate, type PrivateServer } from '../../servers/private.js';
import { QUICK, versionOf } from '../../servers/server.js';
import { keysUnknownTo, type NewerKey } from './job.js';
import { NIGHT_VIOLATIONS } from './judge.js';
import { checkNights, describeFinding } from './search.js';

const FAMILIES = ['mariadb', 'postgres'];
const SERVERS = [...FAMILIES, 'mysql'];

export interface NightFlags {
  runs: number;
  seed: number;
  from?: string;
  to?: string;
  build: string;
  find?: string;
  keepGoing: boolean;
}

function namesOf(flag: string, value: string | undefined): string[] {
  if (value === undefined) return FAMILIES;
  if (!SERVERS.includes(value)) throw new Error(`--${flag} takes one of: ${SERVERS.join(', ')}.`);
  return [value];
}

async function checkDirection(
  from: PrivateServer,
  to: PrivateServer,
  flags: NightFlags & { unknownKeys: NewerKey[] },
): Promise<void> {
  const { runs: nights, seed, build, unknownKeys, keepGoing } = flags;
  const find = NIGHT_VIOLATIONS.find((kind) => kind === flags.find);
  const replayFlags = `--from ${flags.from} --to ${flags.to} --build ${build}${find ? ` --find ${find}` : ''}`;
  const direction = `${await versionOf(from.url)} to ${await versionOf(to.url)}`;
  const began = performance.now();
  const seconds = (): number => Math.round((performance.now() - began) / 1000);
  let seasons = 0;
  const { tally, findings } = await checkNights({
    ...{ from, to, nights, seed, build, unknownKeys, find, keepGoing, parallel: 2 },
    onSeason(sofar, finding) {
      if (finding) console.log(`${direction}:\n${describeFinding(finding, replayFlags)}\n`);
      if (++seasons % 5 === 0)
        console.error(`At night ${sofar.count('Nights', 'played')} after ${seconds()} s.`);
    },
  });
  if (findings.length > 0) process.exitCode = 1;
  const verdict =
    findings.length > 0 ? `seasons that failed: ${findings.length}` : `no ${find ?? 'violation'}`;
  console.log(
    `${direction}: ${tally.count('Nights', 'played')} nights in ${seconds()} s, ${verdict}\n${tally}`,
  );
}

export async function runNights(flags: NightFlags): Promise<void> {
  if (flags.find !== undefined && !NIGHT_VIOLATIONS.some((kind) => kind === flags.find))
    throw new Error(`With --nights, --find takes one of: ${NIGHT_VIOLATIONS.join(', ')}.`);
  const [sources, targets] = [namesOf('from', flags.from), namesOf('to', flags.to)];
  const unknownKeys = await keysUnknownTo(flags.build);
  for (const key of unknownKeys) console.log(`This build does not know "${key}", so no job sets it.`);

  const servers: Record<string, PrivateServer> = {};
  try {
    for (const name of new Set([...sources, ...targets])) {
      const [{ family, binary }] = chosenServers(name);
      servers[name] = await startPrivate(family, binary, QUICK[family]);
    }
    for (const from of sources)
      for (const to of targets)
        await checkDirection(servers[from], servers[to], { ...flags, from, to, unknownKeys });
  } finally {
    for (const server of Object.values(servers)) await server.stop();
  }
}
