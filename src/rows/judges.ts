/** Tells whether a target holds what its source converts to, by colcodec's codec or by the server's. */
import { lengthOf, type Row, sameCell } from '../db/cells.js';
import type { Source } from '../db/reading/reader.js';
import type { Problem } from '../events.js';
import type { Plan } from '../plan/conversion.js';
import { tooLarge } from '../values/fit.js';
import { isProblem } from '../values/steps.js';
import { serverVerdicts } from './server-pairs.js';

export type Judge = (row: Row, pair: number) => Problem | undefined;

const mismatch = (message: string): Problem => ({ code: 'MISMATCH', message });

function byCodec({ pairs }: Plan): Judge {
  return ({ cells }, i) => {
    const { transform, fit, target, current } = pairs[i];
    const [cell, stored] = [cells[i], cells[current as number]];
    if (typeof cell === 'number' || typeof stored === 'number')
      return tooLarge(Math.max(lengthOf(cell), lengthOf(stored)));
    const expected = cell && transform(cell);
    if (expected !== null && !Buffer.isBuffer(expected)) {
      return stored === null
        ? expected
        : mismatch(`${target.name} holds a value, but the source does not convert: ${expected.message}`);
    }
    if (sameCell(stored, expected)) return undefined;
    if (expected === null) return mismatch(`${target.name} holds a value, but the source is NULL`);
    if (stored === null) return [fit(expected)].find(isProblem) ?? mismatch(`${target.name} is NULL`);
    const offset = expected.findIndex((byte, at) => byte !== stored[at]);
    return mismatch(`${target.name} differs from byte ${offset < 0 ? expected.length : offset} on`);
  };
}

/** Only keys and verdicts leave the server. */
function byServer(plan: Plan): { source: Source; judge: Judge } {
  const source = { ...plan.source, columns: serverVerdicts(plan) };
  const verdicts: (Problem | undefined)[] = [
    undefined,
    mismatch("the target differs from the server's own result"),
    {
      code: 'MALFORMED',
      message: 'the source does not convert to a value that fits, and the target is NULL',
    },
    { code: 'TOO_LARGE', message: 'the value is too large for the server to compare' },
  ];
  return { source, judge: ({ cells }, i) => verdicts[Number(String(cells[i]))] };
}

/** `source` reads the rows that `judge` takes. */
export const judgeBy = (oracle: 'codec' | 'server', plan: Plan): { source: Source; judge: Judge } =>
  oracle === 'server' ? byServer(plan) : { source: plan.source, judge: byCodec(plan) };
