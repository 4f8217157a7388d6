import { expect, test } from 'vitest';
import { checkCellSequences } from '../../../scripts/model/cells.js';
import { checkEventSequences } from '../../../scripts/model/events/search.js';
import { checkPlanSequences } from '../../../scripts/model/plans/sequence.js';
import * as library from '../../../src/index.js';
import { eachServer, ordinary } from '../../support/databases.js';

const careless = {
  ...library,
  encodeColumn: (knex, options) => library.encodeColumn(knex, { ...options, again: true }),
};

eachServer(({ url, peerUrl }) => {
  test('random sequences of commands, writes and restores keep the promises', async () => {
    expect(await checkCellSequences({ url, library, runs: 10, seed: 1 })).toBeGreaterThan(40);
  });

  test('random sequences of commands, lost commits, renames and swaps keep the promises', async () => {
    const tally = await checkEventSequences({ urls: [url], library, sequences: { runs: 6, seed: 1 } });
    expect(tally.total('done')).toBeGreaterThan(tally.total('refused'));
  });

  test.skipIf(peerUrl)(
    'random plans of chains, with kills, writes and ways back, keep the promises',
    async () => {
      expect(await checkPlanSequences({ url, library, runs: 3, seed: 1 })).toBeGreaterThan(20);
      const hasty = {
        ...library,
        undoPlan: async () => {},
        columnMigration: () => ({ down: async () => {} }),
      };
      await expect(checkPlanSequences({ url, library: hasty, runs: 5, seed: 1 })).rejects.toThrow(
        /not done|left behind/,
      );
    },
  );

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
