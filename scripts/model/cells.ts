/** Draws sequences of commands and of the application's writes, and checks the promises after each step. */
import fc from 'fast-check';
import type * as Library from '../../src/index.js';
import { createDatabase, familyOf, open } from '../servers/server.js';
import {
  backUp,
  conversion,
  FILTERS,
  forget,
  repeat,
  restore,
  undo,
  write,
  type Step,
} from './cell-commands.js';
import { CellModel, Violation } from './cell-model.js';
import { CellTable, valueOf, type Form, type Shape } from './cell-table.js';

const often = <T>(common: T, ...rare: T[]): fc.Arbitrary<T> =>
  fc.constantFrom(...Array<T>(2 * rare.length).fill(common), ...rare);
const seldom = often(false, true);
const filter = fc.oneof(fc.constant('all rows'), fc.constantFrom(...Object.keys(FILTERS)));
const back = often(0, 1, 2);

const form: fc.Arbitrary<Form> = fc.record({
  size: fc.constantFrom(1, 2, 3, 4, 16, 70),
  depth: often(2, 1, 0),
  damage: often<Form['damage']>('none', 'line break', 'no padding', 'no padding', 'null', 'null', 'empty'),
});

/** A table of over 200 rows has more than one range. */
const shape: fc.Arbitrary<Shape> = fc.record({
  rows: often(6, 210),
  key: often<Shape['key']>('id', 'k'),
});

const weighted = (weight: number, arbitrary: fc.Arbitrary<Step>): fc.WeightedArbitrary<Step> => ({
  weight,
  arbitrary,
});

const anyStep = fc.oneof(
  weighted(
    8,
    fc
      .record({
        direction: fc.constantFrom('encode' as const, 'decode' as const),
        filter,
        into: seldom,
        nullBadRows: seldom,
        retry: fc.constant(false),
        stop: often(false, true).chain((stop) => (stop ? fc.boolean() : fc.constant(false))),
      })
      .map(conversion),
  ),
  weighted(
    5,
    fc.tuple(back, seldom).map((drawn) => repeat(...drawn)),
  ),
  weighted(
    4,
    fc.tuple(back, seldom).map((drawn) => undo(...drawn)),
  ),
  weighted(1, back.map(forget)),
  weighted(
    5,
    fc
      .tuple(filter, often<'value' | 'raw' | 'delete'>('value', 'raw', 'delete'), form)
      .map((drawn) => write(...drawn)),
  ),
  weighted(1, fc.constant(backUp)),
  weighted(2, fc.constant(restore)),
);

export interface Search {
  /** Of an account that may create a database. */
  url: string;
  library: typeof Library;
  runs: number;
  seed: number;
  /** Look for just this kind of violation. Another ends its sequence. */
  only?: Violation['kind'];
  shrink?: boolean;
}

/** Throws at the first violation, with the shortest sequence found. Resolves to the number of steps that ran. */
export async function checkCellSequences({
  url,
  library,
  runs,
  seed,
  only,
  shrink = true,
}: Search): Promise<number> {
  const database = await createDatabase(url);
  const knex = await open(database.url);
  let steps = 0;
  async function run(drawn: Shape, forms: Form[], commands: Iterable<Step>): Promise<void> {
    const [model, real] = [new CellModel(), new CellTable(knex, library, drawn)];
    for (let id = 1; id <= drawn.rows; id++)
      model.set(id, { value: valueOf(forms[id % forms.length], 0, id), raw: null });
    model.backup = new Map(model.cells);
    await real.emptyLedger();
    await real.load(model);
    for (const command of commands) {
      if (!command.check(model)) continue;
      steps++;
      await command.run(model, real);
    }
  }
  const commands = fc.commands([anyStep], { maxCommands: 16, size: 'max' });
  const property = fc.asyncProperty(
    shape,
    fc.array(form, { minLength: 1, maxLength: 6 }),
    commands,
    (...drawn) =>
      run(...drawn).catch((error: unknown) => {
        if (!only || !(error instanceof Violation) || error.kind === only) throw error;
      }),
  );
  try {
    await CellTable.create(knex, familyOf(url));
    await fc.assert(property, { numRuns: runs, seed, endOnFailure: !shrink, includeErrorInReport: true });
    return steps;
  } finally {
    await knex.destroy();
    await database.drop();
  }
}
