import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { sideBySide } from '../../../src/engine/side-by-side.js';

test('no more than the width run at once, and a failure waits for them and begins no other', async () => {
  const events = [];
  const work = async (item) => {
    events.push(`begin ${item}`);
    for (let turn = 0; turn < item; turn++) await setImmediate();
    if (item === 2) throw new Error('two');
    events.push(`end ${item}`);
  };
  await expect(sideBySide([1, 9, 2, 3], 2, work)).rejects.toThrow('two');
  expect(events).toEqual(['begin 1', 'begin 9', 'end 1', 'begin 2', 'end 9']);
});
