/** `npm run model`: the model-based suites, at length. CONTRIBUTING.md describes the flags. */
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import type * as Library from '../../src/index.js';
import { chosenServers, countOf } from '../servers/choice.js';
import { startPrivate } from '../servers/private.js';
import { QUICK, versionOf } from '../servers/server.js';
import { VIOLATIONS } from './cell-model.js';
import { checkCellSequences } from './cells.js';
import { checkEventSequences, describeFinding, type Finding } from './events/search.js';
import { runNights } from './nights/command.js';
import { checkPlanSequences } from './plans/sequence.js';
import { checkSwapSequences } from './swap.js';

const { values } = parseArgs({
  options: {
    runs: { type: 'string' },
    seed: { type: 'string', default: '1' },
    only: { type: 'string' },
    cells: { type: 'boolean', default: false },
    swap: { type: 'boolean', default: false },
    plans: { type: 'boolean', default: false },
    nights: { type: 'boolean', default: false },
    from: { type: 'string' },
    to: { type: 'string' },
    build: { type: 'string', default: '.' },
    find: { type: 'string' },
    'keep-going': { type: 'boolean', default: false },
    replay: { type: 'string' },
  },
});
const only = VIOLATIONS.find((kind) => kind === values.find);
if (values.find !== undefined && !only && !values.nights)
  throw new Error(`--find takes one of: ${VIOLATIONS.join(', ')}.`);
if ((values.from ?? values.to) !== undefined && !values.nights)
  throw new Error('--from and --to need --nights.');
const library = (await import(resolve(values.build, 'dist/src/index.js'))) as typeof Library;

const drawn = {
  runs: countOf('runs', values.runs ?? (values.nights || values.plans ? '300' : '2000')),
  seed: Number(values.seed),
};

/** Resolves to the lines that follow the server's name. */
async function check(urls: string[]): Promise<string> {
  const [url] = urls;
  if (values.swap) {
    await checkSwapSequences({ url, ...drawn });
    return `${drawn.runs} sequences, no violation`;
  }
  if (values.plans) {
    const commands = await checkPlanSequences({ url, ...drawn, library });
    return `${drawn.runs} sequences, ${commands} commands, no violation`;
  }
  if (values.cells) {
    const steps = await checkCellSequences({ url, ...drawn, library, only });
    return `${drawn.runs} sequences, ${steps} steps, no violation`;
  }
  let findings = 0;
  function report(finding: Finding): void {
    console.log(`${++findings}. ${describeFinding(finding)}\n`);
    process.exitCode = 1;
  }
  const began = performance.now();
  const seconds = (): number => Math.round((performance.now() - began) / 1000);
  let begun = 0;
  function showProgress(): void {
    if (++begun % 100 === 0) console.error(`At sequence ${begun} after ${seconds()} s.`);
  }
  const tally = await checkEventSequences({
    ...{ urls, library, only, sequences: values.replay ?? drawn },
    onSequence: showProgress,
    onFinding: values['keep-going'] || values.replay ? report : undefined,
  });
  const count = values.replay ? '1 sequence' : `${drawn.runs} sequences`;
  return `${count} in ${seconds()} s, ${findings ? `distinct violations: ${findings}` : 'no violation'}\n${tally}`;
}

/** A sequence spends much of its time waiting for its server. Two on one server would see each other's ledgers and ALTERs. */
const copies = values.swap || values.cells || values.plans || values.replay ? 1 : 2;

async function checkEachServer(): Promise<void> {
  for (const { family, binary } of chosenServers(values.only)) {
    const servers = [];
    try {
      while (servers.length < copies) servers.push(await startPrivate(family, binary, QUICK[family]));
      const urls = servers.map(({ url }) => url);
      console.log(`${await versionOf(urls[0])}: ${await check(urls)}`);
    } finally {
      for (const server of servers) await server.stop();
    }
  }
}

if (values.nights) {
  const { only: server, from = server, to = server, build, find } = values;
  await runNights({ ...drawn, from, to, build, find, keepGoing: values['keep-going'] });
} else await checkEachServer();
