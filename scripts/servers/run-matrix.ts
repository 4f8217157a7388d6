/** `npm run test:matrix -- [NAME...] [vitest's arguments]` runs the suite once for each server and set of drivers. */
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { APPLICATIONS, installApplication } from '../applications.js';
import { MATRIX } from './matrix.js';

/** `default` is `npm test` itself. */
const NAMES = [...Object.keys(MATRIX), ...Object.keys(APPLICATIONS), 'no-fast-paths', 'default'];

const args = process.argv.slice(2);
const named: string[] = [];
while (NAMES.includes(args[0])) named.push(...args.splice(0, 1));

function passes(name: string): boolean {
  const application = Object.hasOwn(APPLICATIONS, name) ? installApplication(name) : '';
  // The unit tests need no server and no driver.
  const projects = name === 'default' ? [] : ['--project=databases'];
  const { status } = spawnSync('npx', ['vitest', 'run', ...projects, ...args], {
    stdio: 'inherit',
    env: {
      ...process.env,
      COLCODEC_TEST_URLS: '',
      COLCODEC_TEST_MATRIX: Object.hasOwn(MATRIX, name) ? name : '',
      COLCODEC_TEST_APPLICATION: application,
      ...(name !== 'default' && { COLCODEC_TEST_LONG: '1' }),
      ...(name === 'no-fast-paths' && { COLCODEC_FAST_PATHS: 'off' }),
    },
  });
  if (application) rmSync(application, { recursive: true });
  return status === 0;
}

const outcomes = (named.length > 0 ? named : NAMES).map((name) => {
  console.log(`\n=== ${name}`);
  return { name, passed: passes(name) };
});

console.log(`\n${outcomes.map(({ name, passed }) => `${name}: ${passed ? 'passed' : 'FAILED'}`).join('\n')}`);
process.exitCode = outcomes.every(({ passed }) => passed) ? 0 : 1;
