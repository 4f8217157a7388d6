import { describe, onTestFinished } from 'vitest';
import { listenInFront } from '../../scripts/faults/proxy.js';
import { copyTables, verifyCopy } from '../../src/index.js';
import { collect, freshDatabase, IS_LONG, servers } from './databases.js';

const networked = servers.filter(({ embedded, variant }) => !embedded && !variant);
const postgres = networked.find((server) => server.postgres) ?? servers.find(({ embedded }) => embedded);
const mariadb = networked.find((server) => server.mariadb);

/** Each server is the target of one of the other family, or of itself where there is none. */
export const ACROSS = networked.map((to) => [(to.mariadb ? postgres : mariadb) ?? to, to]);
export const WITHIN = networked.map((server) => [server, server]);
export const FROM_MARIADB = networked.filter((server) => server.mariadb).map((from) => [from, postgres]);
export const TO_MARIADB = ACROSS.filter(([from, to]) => from.postgres && to.mariadb);

/** For slow tests of what is the same on all servers. Only the long form takes every pair. */
export const someOf = (pairs) => (IS_LONG ? pairs : pairs.slice(0, 1));

export function eachPair(pairs, declare) {
  for (const [from, to] of pairs) describe(`from ${from.name} to ${to.name}`, () => declare(from, to));
}

/** A source and a target that have had these statements. `run` and `verify` take a job, which includes all tables. */
export async function setUp(from, to, { both = [], source: onSource = [], target: onTarget = [] }) {
  const [source, target] = [await freshDatabase(from), await freshDatabase(to)];
  await source.sql(...both, ...onSource);
  await target.sql(...both, ...onTarget);
  const call =
    (operation) =>
    (job, knex = target.knex) =>
      collect((all) => operation(source.knex, knex, { name: 'job', include: '*', ...all }), job);
  return { source, target, run: call(copyTables), verify: call(verifyCopy) };
}

/** A table's rows in the order of its first column, each as its values joined by spaces. */
export async function rowsOf(db, table) {
  const rows = await db.sql(`SELECT * FROM ${table} ORDER BY 1`);
  return rows.map((row) => Object.values(row).map(String).join(' '));
}

/** The messages of a result's notices with this code, as one text. */
export const said = ({ notices }, code) =>
  notices.flatMap((notice) => (notice.code === code ? [notice.message] : [])).join('\n');

export const tuples = (count, tuple) => Array.from({ length: count }, (_, i) => `(${tuple(i + 1)})`).join();

/**
 * A way to the database on which `act` runs before each statement that fits `pattern` gets to the server. It is given a
 * function that cuts that connection, and the statement.
 */
export async function beforeStatement(db, pattern, act) {
  const proxy = await listenInFront(db.url, (client, upstream, cut) => {
    let sending = Promise.resolve();
    upstream.pipe(client);
    client.on('data', (data) => {
      sending = sending
        .then(() => pattern.test(data.toString()) && act(cut, data.toString()))
        .then(() => upstream.write(data));
    });
  });
  const knex = await db.connect({}, proxy.url);
  onTestFinished(() => proxy.close());
  return { knex, url: proxy.url };
}
