/** The application's transactions. Each picks its rows from the source's last state, and gives its statements. */
import type { Application } from './application.js';
import type { TableName } from './schema.js';
import type { Row } from './state.js';

/** Gives no statement if it finds no rows to work on. */
type Transaction = (app: Application) => string[];

const ACCOUNTS = 24;
const SEATS = 12;
/** Few, so that a code that was given up soon comes back. */
const REGION_CODES = [...'abcdefghij'];

/** Only long transactions write to these accounts, so that no short one waits for them. */
const isReserved = ({ id }: Row): boolean => Number(id) % 4 === 0;

/** Rows are deleted only from a table with more than this many. */
const FLOORS = { regions: 4, customers: 24, orders: 30, order_lines: 45, events: 18 };

function deleteOne(app: Application, table: keyof typeof FLOORS): string[] {
  if (app.state[table].size <= FLOORS[table]) return [];
  return app.some(table, 1).map((row) => app.delete(table, row));
}

function transferAmong(app: Application, accounts: Row[]): string[] {
  const cents = app.dice.between(1, 999);
  return app.dice.several(accounts, 2).map((account, i) => {
    const balance = (Number(account.balance) + (i === 0 ? -cents : cents) / 100).toFixed(2);
    return app.update('accounts', account, { balance });
  });
}

/** Each row takes the next one's value of a unique column. The first row's waits at `spare` meanwhile. */
function rotate(app: Application, table: TableName, column: string, spare: string | number): string[] {
  const rows = app.some(table, app.dice.between(2, 4));
  if (rows.length < 2) return [];
  const [first, ...others] = rows;
  // Where the column is the key, the first row must be found by its spare value.
  const parked = { ...first, [column]: String(spare) };
  return [
    app.update(table, first, { [column]: spare }),
    ...others.map((row, i) => app.update(table, row, { [column]: rows[i][column] })),
    app.update(table, parked, { [column]: rows[rows.length - 1][column] }),
  ];
}

const freeRegionCodes = (app: Application): string[] =>
  app.dice.several(
    REGION_CODES.filter((code) => !app.state.regions.has(code)),
    1,
  );

function orderWithLines(app: Application, customerId: string | number): string[] {
  const id = app.next();
  return [
    app.insert('orders', { id, customer_id: customerId, status: app.dice.pick(['open', 'open', 'paid']) }),
    ...Array.from({ length: app.dice.between(1, 3) }, (_, i) =>
      app.insert('order_lines', { order_id: id, line_no: i + 1 }),
    ),
  ];
}

function customerWithOrder(app: Application, email = `c${app.next()}@example.org`): string[] {
  const id = app.next();
  return [
    app.insert('customers', { id, email, region: app.some('regions', 1)[0]?.code }),
    ...orderWithLines(app, id),
  ];
}

const newEvent = (app: Application): string => app.insert('events', { id: app.next() });

function visit(app: Application): string[] {
  const page = app.dice.below(6);
  if (app.state.visits.size > 15) return [`DELETE FROM visits WHERE page = ${page}`];
  return Array<string>(app.dice.between(1, 3)).fill(app.insert('visits', { page }));
}

/** Each has its share of those that are drawn. */
export const TRANSACTIONS = {
  transfer: {
    share: 6,
    make: (app) =>
      transferAmong(
        app,
        app.rows('accounts').filter((account) => !isReserved(account)),
      ),
  },
  'order with lines': {
    share: 3,
    make: (app) => app.some('customers', 1).flatMap(({ id }) => orderWithLines(app, id)),
  },
  'customer with order': { share: 2, make: (app) => customerWithOrder(app) },
  'into or out of the view': {
    share: 2,
    make: (app) =>
      app
        .some('orders', 1)
        .map((order) => app.update('orders', order, { status: order.status === 'open' ? 'paid' : 'open' })),
  },
  'order moved before its customer is deleted': {
    share: 1,
    make(app) {
      const [order] = app.some('orders', 1);
      const [heir] = app.some('customers', 1);
      if (!order || heir.id === order.customer_id || app.state.customers.size <= FLOORS.customers) return [];
      return [
        app.update('orders', order, { customer_id: heir.id }),
        app.delete('customers', { id: order.customer_id }),
      ];
    },
  },
  'customers refer to each other': {
    share: 2,
    make: (app) =>
      app.some('customers', 2).map((customer, i, both) =>
        app.update('customers', customer, {
          referrer_id: both.at(i - 1)?.id,
          region: app.some('regions', 1)[0]?.code,
        }),
      ),
  },
  event: {
    share: 2,
    make: (app) => [newEvent(app), ...app.some('events', 1).map((row) => app.update('events', row))],
  },
  visit: { share: 2, make: visit },
  'new region': {
    share: 1,
    make: (app) => freeRegionCodes(app).map((code) => app.insert('regions', { code })),
  },
  delete: { share: 5, make: (app) => [...deleteOne(app, 'events'), ...deleteOne(app, 'order_lines')] },
  'delete that cascades': {
    share: 7,
    make: (app) => deleteOne(app, app.dice.pick(['customers', 'orders', 'orders'] as const)),
  },
  'delete that sets NULL': { share: 1, make: (app) => deleteOne(app, 'regions') },
  'new key that cascades': {
    share: 2,
    make: (app) =>
      app.dice.oneIn(2)
        ? app.some('orders', 1).map((order) => app.update('orders', order, { id: app.next() }))
        : freeRegionCodes(app).flatMap((code) =>
            app.some('regions', 1).map((region) => app.update('regions', region, { code })),
          ),
  },
  'traded keys that cascade': {
    share: 1,
    make: (app) =>
      app.dice.oneIn(2) ? rotate(app, 'regions', 'code', 'spare') : rotate(app, 'orders', 'id', 0),
  },
  'traded unique values': {
    share: 4,
    make: (app) =>
      app.dice.oneIn(2) ? rotate(app, 'seats', 'place', 0) : rotate(app, 'customers', 'email', 'spare'),
  },
  'unique value of a deleted row': {
    share: 1,
    make: (app) =>
      app
        .some('customers', 1)
        .flatMap((old) => [app.delete('customers', old), ...customerWithOrder(app, old.email)]),
  },
} satisfies Record<string, { share: number; make: Transaction }>;

/** Part of every short transaction: the two newest counters are written all the time. */
export function touchHotRows(app: Application): string[] {
  const hits = app.next() + (app.hasWideHits ? 2 ** 40 : 0);
  return app
    .rows('counters')
    .slice(-2)
    .map((counter) => app.update('counters', counter, { hits }));
}

export const newHotRow: Transaction = (app) => [app.insert('counters', { id: app.next(), hits: 0 })];

/** Its cursors are older than those of the transactions that commit while it is open. */
export const longTransaction: Transaction = (app) => [
  ...transferAmong(app, app.rows('accounts').filter(isReserved)),
  newEvent(app),
];

/** The transactions that fill an empty source. */
export const FIRST_ROWS: Transaction[] = [
  (app: Application): string[] => [
    ...Array.from({ length: ACCOUNTS }, (_, i) => app.insert('accounts', { id: i + 1, balance: 100 })),
    ...Array.from({ length: SEATS }, (_, i) => app.insert('seats', { id: i + 1, place: i + 1 })),
    ...Array.from({ length: 8 }, () => newHotRow(app)).flat(),
    ...Array.from({ length: FLOORS.events + 2 }, () => newEvent(app)),
    ...REGION_CODES.slice(0, 6).map((code) => app.insert('regions', { code })),
    ...visit(app),
  ],
  (app: Application): string[] => Array.from({ length: FLOORS.orders }, () => customerWithOrder(app)).flat(),
];
