/** What an application, a bulk load and a restore do to a table during a swap. All of it is valid, so none may fail. */
import fc from 'fast-check';
import { columnsOf, pastTheTriggers } from '../swap-events.js';
import type { SwapModel, SwapTable } from './swap-table.js';

export interface Write {
  name: string;
  run(model: SwapModel, table: SwapTable): Promise<void>;
}

const id = fc.integer({ min: 1, max: 6 });
const write = (name: string, run: Write['run']): Write => ({ name, run });

async function put(
  model: SwapModel,
  table: SwapTable,
  id: number,
  value: Buffer | null,
  others = {},
): Promise<void> {
  const row = { ...others, id, v: table.stored(model, value) };
  await (model.rows.has(id) ? table.knex('t').where({ id }).update(row) : table.knex('t').insert(row));
  model.rows.set(id, value);
}

/** The copy, if the table still has the columns that it had. */
async function usableCopy({ copy }: SwapModel, { knex }: SwapTable): Promise<SwapModel['copy']> {
  return copy?.columns === (await columnsOf(knex)).join() ? copy : undefined;
}

const plain: fc.Arbitrary<Write> = fc.oneof(
  fc
    .tuple(id, fc.boolean())
    .map(([id, empty]) =>
      write(`set ${id}${empty ? ', to NULL if it can be' : ''}`, (model, table) =>
        put(model, table, id, empty && table.shape.nullable ? null : table.fresh()),
      ),
    ),
  id.map((id) =>
    write(`delete ${id}`, async (model, { knex }) => {
      await knex('t').where({ id }).delete();
      model.rows.delete(id);
    }),
  ),
  fc.tuple(id, id).map(([from, to]) =>
    write(`change key ${from} to ${to}`, async ({ rows }, { knex }) => {
      if (!rows.has(from) || rows.has(to)) return;
      await knex('t').where({ id: from }).update({ id: to });
      rows.set(to, rows.get(from) ?? null).delete(from);
    }),
  ),
  fc.tuple(id, id).map(([a, b]) =>
    write(`trade the values of ${a} and ${b}`, async (model, table) => {
      const [first, second] = [model.rows.get(a), model.rows.get(b)];
      if (a === b || !first || !second) return;
      await put(model, table, a, table.fresh());
      await put(model, table, b, first);
      await put(model, table, a, second);
    }),
  ),
  fc.tuple(id, id, fc.boolean()).map(([from, to, changed]) =>
    write(
      `save the copy of row ${from} whole as ${to}, with ${changed ? 'a new' : 'its present'} value`,
      async (model, table) => {
        const row = (await usableCopy(model, table))?.stored.find(({ id }) => id === from);
        if (row) await put(model, table, to, (!changed && model.rows.get(to)) || table.fresh(), row);
      },
    ),
  ),
);

const unseen = (inner: Write): Write =>
  write(`past the triggers: ${inner.name}`, (model, table) =>
    pastTheTriggers(table.knex, () => inner.run(model, table)),
  );

export const takeCopy: Write = write('take a copy', async (model, table) => {
  model.copy = {
    stored: await table.readWhole(),
    rows: new Map(model.rows),
    columns: (await columnsOf(table.knex)).join(),
  };
});

const restore = write('restore the copy', async (model, table) => {
  const copy = await usableCopy(model, table);
  if (!copy) return;
  await table.knex('t').truncate();
  if (copy.stored.length > 0) await table.knex('t').insert(copy.stored);
  model.rows = new Map(copy.rows);
});

export const writes: fc.Arbitrary<Write> = fc.oneof(
  { weight: 6, arbitrary: plain },
  // With no trigger to clear it, a copied shadow value would be a true duplicate.
  { weight: 3, arbitrary: plain.filter(({ name }) => !name.startsWith('save')).map(unseen) },
  { weight: 1, arbitrary: fc.constant(takeCopy) },
  { weight: 1, arbitrary: fc.constant(unseen(restore)) },
);
