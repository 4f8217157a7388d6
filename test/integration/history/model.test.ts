import { expect, test } from 'vitest';
import { checkCellSequences } from '../../../scripts/model/cells.js';
import { checkEventSequences } from '../../../scripts/model/events/search.js';
import * as library from '../../../src/index.js';
import { eachServer, ordinary } from '../../support/databases.js';

const careless = {
  ...library,
  encodeColumn: (knex, options) => library.encodeColumn(knex, { ...options, again: true }),
};

eachServer(({ url }) => {
  test('random sequences of commands, writes and restores keep the promises', async () => {
    expect(await checkCellSequences({ url, library, runs: 10, seed: 1 })).toBeGreaterThan(40);
  });

  test('random sequences of commands, lost commits, renames and swaps keep the promises', async () => {
    const tally = await checkEventSequences({ urls: [url], library, sequences: { runs: 6, seed: 1 } });
    expect(tally.total('done')).toBeGreaterThan(tally.total('refused'));
  });

  test('both models notice a library that converts twice', async () => {
    await expect(
      checkCellSequences({ url, library: careless, runs: 50, seed: 1, only: 'twice', shrink: false }),
    ).rejects.toThrow('twice: job');
    await expect(
      checkEventSequences({
        urls: [url],
        library: careless,
        sequences: 'create; encode into; cut-over; encode',
      }),
    ).rejects.toThrow('was encoded a second time');
  });
}, ordinary);
