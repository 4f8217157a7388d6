import { isDeepStrictEqual } from 'node:util';
import { onTestFinished } from 'vitest';
import { listenInFront } from '../../scripts/faults/proxy.js';
import { readRows, writeRows } from '../../scripts/servers/snapshot.js';

/**
 * Stands in for a failover to a lagging replica. An operation that runs on `knex` with one worker loses what it commits
 * between `beginLag` and `failOver`, and then its connections. Each of the two happens once, between two transactions.
 */
export async function laggingReplica(db) {
  const cuts = [];
  const proxy = await listenInFront(db.url, (client, upstream, cut) => {
    client.pipe(upstream).pipe(client);
    cuts.push(cut);
  });
  onTestFinished(() => proxy.close());
  const knex = await db.connect({}, proxy.url);

  let pending = Promise.resolve();
  const acquire = knex.client.acquireConnection.bind(knex.client);
  knex.client.acquireConnection = () => pending.then(acquire);
  const once = (event) => {
    let isCalled = false;
    return () => {
      if (!isCalled) pending = pending.then(event);
      isCalled = true;
    };
  };

  let replicated;
  const replica = {
    knex,
    /** Whether the failover has happened, and took anything back. */
    hasLostCommits: false,
    beginLag: once(async () => (replicated = await readRows(db.knex))),
    failOver: once(async () => {
      replica.hasLostCommits = !isDeepStrictEqual(await readRows(db.knex), replicated);
      // The table goes first, so that what a swap's triggers log of this is overwritten too.
      const tables = [...replicated].sort(([a], [b]) => Number(a !== 't') - Number(b !== 't'));
      await writeRows(db.knex, new Map(tables));
      for (const cut of cuts) cut();
    }),
  };
  return replica;
}
