/** Events that strike while a command runs, in a gap between two of its transactions. */
import type { Socket } from 'node:net';
import type { Knex } from 'knex';
import { isChange, makeChange, restore, takeBackup } from './changes.js';
import { dumpAll, rewind, type Dump } from './dumps.js';
import type { Backup, Scene } from './scene.js';
import type { Options } from './steps.js';

export interface MidRun {
  /** Gaps are counted from the command's first report of progress. */
  onProgress(): void;
  hasStruck(): boolean;
  /** Throws what the event or its review threw, which the command must not see. */
  end(): void;
}

/** mysql2 keeps its socket in `stream`, and pg in `connection.stream`. */
interface Connection {
  stream?: Socket;
  connection?: { stream: Socket };
}

/** Calls `inGap` before each transaction that begins while no other is open. If it resolves to true, the connection is cut. */
function watchGaps(knex: Knex, inGap: () => Promise<boolean>): () => void {
  const client = knex.client as Knex.Client;
  const { acquireConnection, releaseConnection } = client;
  let open = 0;
  let gap = Promise.resolve(false);
  client.acquireConnection = async () => {
    const isFirst = open++ === 0;
    if (isFirst) gap = inGap();
    // A transaction that begins meanwhile, such as a heartbeat, must wait for the event too.
    const cut = (await gap) && isFirst;
    const connection = (await acquireConnection.call(client)) as Connection;
    // The pool would replace an idle connection in silence. This way the command is sure to see the loss.
    if (cut)
      (connection.connection?.stream ?? connection.stream)?.destroy(new Error('Connection terminated'));
    return connection;
  };
  client.releaseConnection = (connection: unknown) => {
    open--;
    return releaseConnection.call(client, connection) as Promise<void>;
  };
  return () => void Object.assign(client, { acquireConnection, releaseConnection });
}

/**
 * Makes the event `during` strike in gap number `at`. `review` judges what the command has done until then.
 *
 * - `lost-commits`: the server forgets the last `lose` transactions, as after a failover to a replica that lagged.
 * - `reload`: the table is loaded from a dump made just before the command.
 * - Any other is one of the changes that also happen between commands.
 */
export async function armMidRun(
  scene: Scene,
  options: Options,
  review: () => Promise<unknown>,
): Promise<MidRun> {
  const { site, judge, tally } = scene;
  const [event, at, lose] = [String(options.during), Number(options.at ?? 1), Number(options.lose ?? 1)];
  const before = event === 'reload' ? await takeBackup(scene) : undefined;
  let survives = event === 'lost-commits' && lose > at ? await dumpAll(site) : undefined;
  let gap: number | undefined;
  let hasStruck = false;
  let failure: unknown;

  async function strike(): Promise<boolean> {
    await review();
    if (isChange(event)) return makeChange(scene, event, options);
    await (event === 'reload' ? restore(scene, before as Backup, options) : rewind(site, survives as Dump));
    judge.accept(await scene.read(), 'restored');
    return true;
  }

  async function inGap(): Promise<boolean> {
    if (gap === undefined) return false;
    if (event === 'lost-commits' && gap === at - lose) survives = await dumpAll(site);
    if (gap++ !== at || !(hasStruck = await strike())) return false;
    tally.event(`${event} during a run`);
    scene.log.push(`(${event} strikes)`);
    return event === 'lost-commits';
  }

  const stop = watchGaps(site.tool, () =>
    inGap().catch((error: unknown) => {
      failure ??= error;
      return false;
    }),
  );
  return {
    onProgress: () => void (gap ??= 0),
    hasStruck: () => hasStruck,
    end() {
      stop();
      if (failure) throw failure;
    },
  };
}
