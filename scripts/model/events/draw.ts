/**
 * Draws sequences. Most faults need a conversion, then an event, and then a conversion in the same direction. So a
 * sequence alternates between work and events, and favours one direction.
 */
import fc from 'fast-check';
import { MIXES } from './changes.js';
import type { Options, Step } from './steps.js';

type Steps = fc.Arbitrary<Step[]>;
type Drawn = Record<string, fc.Arbitrary<Options[string]>>;

/** One of the values in `percent` of all draws, and otherwise nothing. */
const maybe = (percent: number, ...values: Options[string][]): fc.Arbitrary<Options[string]> =>
  fc.oneof(
    { weight: 100 - percent, arbitrary: fc.constant(undefined) },
    { weight: percent, arbitrary: fc.constantFrom(...(values.length > 0 ? values : [true])) },
  );

const weighted = <T>(...choices: [number, fc.Arbitrary<T>][]): fc.Arbitrary<T> =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const NOTHING: Steps = fc.constant([]);
const inTurn = (...parts: Steps[]): Steps => fc.tuple(...parts).map((drawn) => drawn.flat());
const perhaps = (percent: number, steps: Steps): Steps =>
  weighted([100 - percent, NOTHING], [percent, steps]);

function step(name: string, drawn: Drawn = {}, more: fc.Arbitrary<Options> = fc.constant({})): Steps {
  return fc.tuple(fc.record(drawn), more).map(([own, others]) => [{ name, options: { ...own, ...others } }]);
}

const [yes, mix] = [fc.constant(true), maybe(40, ...Object.keys(MIXES).slice(1))];
const what = maybe(75, 'collation', 'key-type', 'column-type');
const back = maybe(20, 1, 2);
const advice = maybe(75, 1, 2);

/** How a run that walks rows is cut short or disturbed, if at all. `gaps` is about how many transactions it has. */
function disturbance(gaps: number): fc.Arbitrary<Options> {
  const during = (event: string, drawn: Drawn = {}): fc.Arbitrary<Options> =>
    fc.record({ during: fc.constant(event), at: fc.integer({ min: 1, max: gaps }), ...drawn });
  return weighted<Options>(
    [55, fc.constant({})],
    [10, fc.constant({ stop: true })],
    [22, during('lost-commits', { lose: fc.constantFrom(1, 2, 3, 5, 20) })],
    [6, during('reload', { 'rows-only': maybe(50) })],
    [5, during('alter', { what })],
    [1, during('rename-column')],
    [1, during('rotate')],
  );
}

const write = step('write', { row: fc.constantFrom(1, 3, 4, 6, 999), unseen: maybe(70), clear: maybe(10) });
const restore = step('restore', { ledger: maybe(35), 'rows-only': maybe(30) });

const event = weighted(
  [5, restore],
  [3, write],
  [2, step('rename-table')],
  [2, step('rename-column')],
  [2, step('rotate', { mix })],
  [2, step('move')],
  [2, step('shift-ids', { near: maybe(40) })],
  [2, step('remake', { mix })],
  [1, step('load')],
  [2, step('alter', { what })],
);

function sequence(usual: string, opposite: string): Steps {
  const either = (make: (direction: string) => Steps): Steps =>
    weighted([5, make(usual)], [1, make(opposite)]);
  const backUp = perhaps(20, step('back-up'));
  const place = { old: maybe(40), advice };
  const inPlace = either((name) => step(name, { ...place, filter: maybe(20, 1, 2) }, disturbance(5)));
  const start = either((name) => step(`swap-${name}`, { ...place, binary: maybe(50) }, disturbance(6)));
  const [forget, abort] = ['forget', 'abort'].map((name) => step(name, { back, advice }));

  const undo = step('undo', { back, advice }, disturbance(6));
  const complete = step('complete', { advice }, disturbance(24));

  const swap = inTurn(
    start,
    perhaps(45, weighted([3, write], [1, event])),
    weighted(
      [8, inTurn(complete, perhaps(25, forget))],
      [2, inTurn(step('back-up'), weighted([3, complete], [1, abort]), restore, perhaps(50, abort))],
      [1, abort],
      [1, NOTHING],
    ),
  );
  const into = inTurn(
    either((name) => step(name, { into: yes, filter: maybe(10, 1, 2), advice }, disturbance(5))),
    perhaps(25, forget),
    weighted(
      [6, step('cut-over', { 'keep-name': maybe(25) })],
      [1, either((name) => step(name, { target: yes, advice }))],
      [3, NOTHING],
    ),
  );
  const conversion = weighted([4, inPlace], [2, inTurn(inPlace, backUp, undo)], [2, into], [3, swap]);
  const work = weighted(
    [12, conversion],
    [3, step('repeat', { back, advice })],
    [2, undo],
    [4, step('verify', { back })],
    [1, step('complete', { back, advice })],
    [1, abort],
    [1, forget],
    [1, step('status')],
  );
  const round = inTurn(backUp, perhaps(70, event), work);
  return inTurn(
    step('create', { rows: maybe(15, 210), key: maybe(20, 'k'), mix, empty: maybe(6) }),
    step('back-up'),
    conversion,
    perhaps(15, step('verify')),
    fc.array(round, { minLength: 1, maxLength: 3 }).map((rounds) => rounds.flat()),
  );
}

export function drawSequences(runs: number, seed: number): Step[][] {
  const sequences = fc.oneof(sequence('encode', 'decode'), sequence('decode', 'encode'));
  return fc.sample(fc.noBias(sequences), { numRuns: runs, seed });
}
