/** `npm run test:matrix -- [SERVER...] [vitest's arguments]` runs the suite once for each server. */
import { spawnSync } from 'node:child_process';
import { MATRIX } from './matrix.js';

/** `default` stands for the servers of `npm test`. */
const NAMES = [...Object.keys(MATRIX), 'default'];

const args = process.argv.slice(2);
const named: string[] = [];
while (NAMES.includes(args[0])) named.push(...args.splice(0, 1));

const outcomes = (named.length > 0 ? named : NAMES).map((name) => {
  console.log(`\n=== ${name}`);
  const isDefault = name === 'default';
  // The codec's tests need no server.
  const once = isDefault ? [] : ['--project=databases'];
  const { status } = spawnSync('npx', ['vitest', 'run', ...once, ...args], {
    stdio: 'inherit',
    env: { ...process.env, COLCODEC_TEST_MATRIX: isDefault ? '' : name, COLCODEC_TEST_URLS: '' },
  });
  return { name, passed: status === 0 };
});

console.log(`\n${outcomes.map(({ name, passed }) => `${name}: ${passed ? 'passed' : 'FAILED'}`).join('\n')}`);
process.exitCode = outcomes.every(({ passed }) => passed) ? 0 : 1;
