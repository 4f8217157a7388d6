import type { PrivateServer } from '../../servers/private.js';

/** A primary and its asynchronous replica. Nobody else writes while a method runs. */
export interface Pair {
  readonly primary: PrivateServer;
  /** The names of the databases that `createDatabase` has made. */
  databases(): Promise<string[]>;
  /** Lets the replica catch up, and then keeps all further commits from it. */
  pauseReplication(): Promise<void>;
  resumeReplication(): Promise<void>;
  /** Makes the replica the primary, with only the commits that it has received, and gives it a replica in turn. */
  promote(): Promise<void>;
  /** Makes all commits so far durable. Further ones are acknowledged while they are only in the server's memory. */
  deferFlushes(): Promise<void>;
  resumeFlushes(): Promise<void>;
  /** kill -9 of the primary. It comes back with durable commits, and with a replica that matches it. */
  crash(): Promise<void>;
  stop(): Promise<void>;
}
