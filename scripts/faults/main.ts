/** `npm run faults`: every kind of job under faults. CONTRIBUTING.md describes the flags. */
import { parseArgs } from 'node:util';
import { chosenServers, countOf } from '../servers/choice.js';
import { versionOf } from '../servers/server.js';
import { Cluster } from './cluster/cluster.js';
import { playInPlace, playInto } from './rounds/convert.js';
import { playCopy, playImport } from './rounds/loads.js';
import { playRound, type Play } from './rounds/round.js';
import { playSwap } from './rounds/swap.js';
import { Tally } from './tally.js';

/** The seeds take these in turn. Their number is prime to the divisors with which a round picks its variant. */
const KINDS: Record<string, Play> = {
  'in-place': playInPlace,
  swap: playSwap,
  into: playInto,
  copy: playCopy,
  import: playImport,
};

const { values } = parseArgs({
  options: {
    faults: { type: 'string', default: '1000' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
    kind: { type: 'string' },
    build: { type: 'string' },
  },
});
const kinds = Object.keys(KINDS).filter((kind) => (values.kind ?? kind) === kind);
if (kinds.length === 0) throw new Error(`--kind takes one of: ${Object.keys(KINDS).join(', ')}.`);
const [faults, firstSeed] = [countOf('faults', values.faults), countOf('seed', values.seed)];

async function runOn(server: Cluster): Promise<void> {
  const version = await versionOf(server.url);
  const started = performance.now();
  const tally = new Tally();
  let [rounds, rows, violations] = [0, 0, 0];
  for (; tally.total < faults; rounds++) {
    const seed = firstSeed + rounds;
    const kind = kinds[(seed - 1) % kinds.length];
    const before = tally.total;
    try {
      rows += await playRound(KINDS[kind], {
        server,
        seed,
        build: values.build,
        struck: tally.add.bind(tally),
      });
    } catch (error) {
      // With no fault at all, the build or the server is broken, and further rounds would not end.
      if (tally.total === before) throw error;
      violations++;
      process.exitCode = 1;
      console.log(`${version}, --kind ${kind} --seed ${seed}: ${(error as Error).message.trim()}`);
    }
    if (rounds % 10 === 9) console.error(`${version}: ${tally.total} faults so far`);
  }
  const seconds = Math.round((performance.now() - started) / 1000);
  const verdict = violations === 0 ? 'no violation' : `${violations} ROUNDS FAILED`;
  console.log(
    `${version}: ${tally.total} faults in ${rounds} rounds and ${seconds} s, ${rows} rows checked, ${verdict}`,
  );
  for (const line of tally.lines()) console.log(`  ${line}`);
}

for (const { family, binary } of chosenServers(values.only)) {
  const server = await Cluster.start(family, binary);
  // The servers' folders would otherwise stay behind.
  const interrupt = (): void => void server.stop().finally(() => process.exit(130));
  process.once('SIGINT', interrupt).once('SIGTERM', interrupt);
  await runOn(server).finally(() => server.stop());
  process.off('SIGINT', interrupt).off('SIGTERM', interrupt);
}
