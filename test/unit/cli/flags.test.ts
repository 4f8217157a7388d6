import { expect, test } from 'vitest';
import yargs from 'yargs';
import { flagsOf, optionsFrom } from '../../../src/cli/flags.js';
import { convertOptions } from '../../../src/operations/convert/options.js';
import { commandLine } from '../../../src/plan/options/command-line.js';

test('a printed command gives back the options that it was made from', () => {
  const options = {
    ...{
      table: 't',
      column: ['a', 'b'],
      repair: ['bom', 'padding'],
      pad: false,
      dryRun: true,
      maxRejects: 0,
    },
    ...{ batchBytes: 4096, sleepMs: 250, retryForMs: 120_000, shard: { index: 1, count: 4 } },
  };
  const flags = flagsOf(convertOptions);
  const words = commandLine('decode', options).split(' ').slice(2);
  expect(optionsFrom(flags, yargs(words).options(flags).parseSync())).toEqual(options);
});
