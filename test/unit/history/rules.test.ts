import { describe, expect, test } from 'vitest';
import { nextCommand } from '../../../src/history/commands.js';
import { jobRepeatedByLoad, loadsSince } from '../../../src/history/rules/loads.js';
import { jobForRequest } from '../../../src/history/rules/requests.js';
import { retryableJobs } from '../../../src/history/rules/retries.js';
import { canUndoAgain, checkNoLaterJob } from '../../../src/history/rules/undoing.js';
import { confirmsJob } from '../../../src/history/sampling/evidence.js';
import { makeRecipe } from '../../../src/plan/recipe.js';
import { Pipeline } from '../../../src/values/pipeline.js';

/** A finished job on `t.v`, or the request for one. */
function job(direction, { kind = 'convert', state = 'done', result = null, options = {}, ...spec } = {}) {
  const recipe = makeRecipe(direction, options);
  return {
    kind,
    state,
    result,
    spec: { recipe, columns: ['v'], key: ['id'], spelling: { charsets: [] }, ...spec },
  };
}
const encode = (more) => job('encode', more);
const decode = (more) => job('decode', more);
const imported = (flags) => ({ kind: 'import', state: 'done', spec: { columns: ['id', 'v'], flags } });

/** Numbers the jobs from 1, and lists them newest first, as the ledger does. */
const history = (...jobs) => jobs.map((each, i) => ({ ...each, id: i + 1, table: { name: 't' } })).reverse();
const ids = (jobs) => jobs.map(({ id }) => id);

describe('a request', () => {
  const answer = (jobs, request, more) =>
    jobForRequest(history(...jobs), { ...request, canSkip: () => true, ...more })?.id;

  test.each([
    ['resumes its unfinished job', [encode({ state: 'running' })], encode(), 1],
    ['reports its finished job', [encode()], encode(), 1],
    ['begins anew after an undo', [encode({ state: 'undone' })], encode(), undefined],
    ['begins anew after the column was turned back', [encode(), decode()], encode(), undefined],
    ['begins a job that skips the cells of a slice', [encode({ where: 'id < 5' })], encode(), undefined],
    [
      'begins anew once a job beneath its own is undone',
      [encode({ where: 'id < 5', state: 'undone' }), encode({ follows: [1] })],
      encode(),
      undefined,
    ],
    ['fills a target again', [decode({ into: ['w'] })], decode({ into: ['w'] }), undefined],
    [
      'is not held up by a job on another column',
      [encode({ columns: ['x'], state: 'running' })],
      encode(),
      undefined,
    ],
    [
      'may follow a swap that a whole job has turned back',
      [encode({ kind: 'swap' }), decode()],
      encode(),
      undefined,
    ],
  ])('%s', (_, jobs, request, expected) => {
    expect(answer(jobs, request)).toBe(expected);
  });

  test.each([
    ['another job is unfinished', [decode({ state: 'running' })], encode(), 'Job 1 is unfinished'],
    [
      'its own job is being undone',
      [encode({ state: 'undoing' })],
      encode(),
      'Finish it with: colcodec undo --job 1',
    ],
    ['a swap has converted the column', [encode({ kind: 'swap' })], encode(), 'by a swap'],
    [
      'a slice alone has turned a swap back',
      [encode({ kind: 'swap' }), decode({ where: 'id < 5' })],
      encode(),
      'by a swap',
    ],
    [
      'it is a swap, which cannot skip',
      [encode({ where: 'id < 5' })],
      encode({ kind: 'swap' }),
      'cannot skip',
    ],
    ['the column is a target of results', [encode({ columns: ['x'], into: ['v'] })], encode(), 'into v'],
    ['its results would differ', [encode()], encode({ options: { codec: 'hex' } }), 'with other options'],
    [
      'its source has been converted since',
      [decode({ into: ['w'] }), decode()],
      decode({ into: ['w'] }),
      'since job 1 filled w',
    ],
    ['an import has encoded the column', [imported({ encode: true })], encode(), 'that it imported into t.v'],
  ])('is refused if %s', (_, jobs, request, message) => {
    expect(() => answer(jobs, request)).toThrow(message);
  });

  test('is refused if it cannot tell which cells to skip, unless it asks for them again', () => {
    const jobs = [encode({ where: 'id < 5' })];
    expect(() => answer(jobs, encode(), { canSkip: () => false })).toThrow('cannot tell which cells to skip');
    expect(answer(jobs, encode(), { canSkip: () => false, again: true })).toBeUndefined();
  });
});

test('rejects can be retried back to the job that turned the column, and of a target only the latest for its rows', () => {
  const retryable = (request, ...jobs) => ids(retryableJobs(history(...jobs), request, () => true));
  expect(retryable(decode(), decode(), encode(), decode({ where: 'a' }), decode({ where: 'b' }))).toEqual([
    4, 3,
  ]);
  const into = (where) => decode({ into: ['w'], where });
  expect(retryable(into(), into('a'), into('b'), into('a'))).toEqual([3, 2]);
  expect(retryable(into(), into('a'), into())).toEqual([2]);
});

test('a later job stands in the way of an undo only if it may have written over the same cells', () => {
  const check = (later) => {
    const jobs = history(encode({ where: 'id < 5' }), later);
    return () => checkNoLaterJob(jobs, jobs[1]);
  };
  for (const later of [
    decode(),
    encode({ again: true }),
    encode({ kind: 'swap' }),
    encode({ spelling: undefined }),
  ])
    expect(check(later)).toThrow('Undo or forget that one first');
  for (const later of [encode(), decode({ state: 'undone' }), decode({ state: 'forgotten' })])
    expect(check(later)).not.toThrow();
});

test("an undo is repeated only while the job's values can be told from others", () => {
  const undone = { state: 'undone' };
  const canRepeatLast = (...list) => canUndoAgain(history(...list), history(...list)[0]);
  expect(canRepeatLast(encode(undone))).toBe(true);
  expect(canRepeatLast(encode({ ...undone, spelling: undefined }))).toBe(false);
  expect(canRepeatLast(encode(undone), decode({ ...undone, follows: [1] }))).toBe(false);
});

test('a load is held against the jobs on both its tables', () => {
  const decoding = Pipeline.of(makeRecipe('decode', {}));
  expect(jobRepeatedByLoad(history(decode()), 'v', decoding)?.id).toBe(1);
  expect(jobRepeatedByLoad(history(decode(), encode()), 'v', decoding)).toBeUndefined();
  const jobs = history(imported({}), encode(), imported({ encode: true }), imported({}));
  expect(ids(loadsSince(jobs, jobs[2]))).toEqual([4]);
});

test.each([
  [[{ written: 8, reverted: 2, other: 20 }], true],
  [[{ written: 7, reverted: 2, other: 0 }], false],
  [
    [
      { written: 30, reverted: 0, other: 0 },
      { written: 0, reverted: 1, other: 0 },
    ],
    false,
  ],
  [[{ written: 0, reverted: 0, other: 1 }], false],
  [[{ written: 0, reverted: 0, other: 0 }], true],
])("the sample %j shows a job's work: %s", (evidence, expected) => {
  expect(confirmsJob(evidence)).toBe(expected);
});

test('the command that resumes a job spells its options as flags', () => {
  const options = { codec: 'base32', wrap: 64, pad: false, lower: true };
  const [running] = history(
    encode({ state: 'running', options, columns: ['a b', 'c'], where: "-x = 'y'", onBadRow: 'null' }),
  );
  expect(nextCommand({ ...running, otherSchema: 'other' })).toBe(
    "colcodec encode --table t --schema other --column 'a b' --column c --where='-x = '\\''y'\\''' --key id --codec base32 --wrap 64 --no-pad --lower --on-bad-row null",
  );
});
