import { expect, test } from 'vitest';
import { checkCellSequences } from '../../../scripts/model/cells.js';
import * as library from '../../../src/index.js';
import { eachServer, ordinary } from '../../support/databases.js';

eachServer(({ url }) => {
  test('random sequences of commands, writes and restores keep the promises', async () => {
    expect(await checkCellSequences({ url, library, runs: 25, seed: 1 })).toBeGreaterThan(100);
  });

  test('the model notices a library that converts twice', async () => {
    const careless = {
      ...library,
      encodeColumn: (knex, options) => library.encodeColumn(knex, { ...options, again: true }),
    };
    await expect(
      checkCellSequences({ url, library: careless, runs: 50, seed: 1, only: 'twice', shrink: false }),
    ).rejects.toThrow('twice: job');
  });
}, ordinary);
