import { expect, test } from 'vitest';
import { findClient } from '../../../scripts/model/nights/client.js';
import { judge } from '../../../scripts/model/nights/judge.js';
import { TABLE_NAMES } from '../../../scripts/model/nights/schema.js';
import { checkNights, describeFinding } from '../../../scripts/model/nights/search.js';
import { ACROSS, eachPair, WITHIN } from '../../support/copies.js';
import { IS_LONG } from '../../support/databases.js';

const haveClients = (pair) => pair.every((server) => !server.embedded && findClient(server));

/** Seasons whose second or third night finishes what a kill, a signal or a time limit has left. */
const SEEDS = {
  'mariadb to postgres': 48,
  'postgres to mariadb': 14,
  'mariadb to mariadb': 24,
  'postgres to postgres': 36,
};

eachPair([...ACROSS, ...(IS_LONG ? WITHIN : [])].filter(haveClients), (from, to) => {
  test('after each night that exits 0, the target is a state that the source had during the run', async () => {
    const seed = SEEDS[`${from.family} to ${to.family}`];
    const nights = IS_LONG ? 10 : 3;
    const { tally, findings } = await checkNights({ from, to, seed, nights });
    expect(findings.map((finding) => describeFinding(finding)).join('\n')).toBe('');
    expect(tally.count('Nights', 'judged')).toBeGreaterThan(0);
    expect(tally.count('During runs', 'commits')).toBeGreaterThan(10);
  });
});

eachPair(ACROSS.filter(haveClients).slice(0, 1), (from, to) => {
  test('the nights fail on a target that has been tampered with', async () => {
    const tamper = [
      // The oldest counters are never written again, and the newest are hot.
      'DELETE FROM counters WHERE hits = 0',
      'UPDATE counters SET hits = -1',
      "INSERT INTO visits (page, note) VALUES (99, 'stray')",
    ];
    const { findings } = await checkNights({ from, to, seed: 43, nights: 1, tamper });
    const found = findings[0].violations.map(({ kind, message }) => `${kind} in ${message.split(' ')[0]}`);
    expect(found).toEqual(
      expect.arrayContaining(['lost-row in counters', 'missed-row in counters', 'extra-row in visits']),
    );
  });
});

test('the judge of nights tells one instant from a mixture of two', () => {
  const state = (...balances) => ({
    ...Object.fromEntries(TABLE_NAMES.map((name) => [name, new Map()])),
    accounts: new Map(balances.map((balance, id) => [String(id), { balance }])),
  });
  const states = [state('5', '5'), state('4', '6'), state('3', '7', '0')];
  const kinds = (target, snapshot) => judge(target, states, { snapshot }).map(({ kind }) => kind);

  expect(kinds(state('4', '6'), true)).toEqual([]);
  expect(kinds(state('5', '6'), true)).toEqual(['mixed-instants']);
  expect(kinds(state('3', '7'), true)).toEqual(['mixed-instants']);
  expect(kinds(state('5', '7'), false)).toEqual([]);
  expect(kinds(state('6'), false)).toEqual(['missed-row', 'missed-row']);
  expect(kinds(state('3', '7', '1'), true)).toEqual(['stale-row']);
});
