/** Asks the replicas how far behind they are. */
import { Database } from '../db/database.js';
import { DatabaseError, isRetryable } from '../db/failure.js';
import type { KnexInstance } from '../db/knex-instance.js';
import type { Session } from '../db/session.js';
import type { Patience } from '../db/watchdog.js';
import { ColcodecError, usage } from '../errors.js';

/** A replica that takes longer to answer counts as one that cannot be reached. */
const LONGEST_ANSWER_MS = 5000;

/** One that has never answered is more likely misnamed than down, so it is not waited for. */
async function openReplica(knex: KnexInstance, patience: Patience, number: number): Promise<Database> {
  return Database.open(knex, patience, `replica ${number}`).catch((error: unknown) => {
    throw isRetryable(error) ? new ColcodecError('CONNECTION', error.message) : error;
  });
}

/** The connection is closed at the deadline, so that nothing is left waiting for it. */
async function lagOf(replica: Database): Promise<number | null | undefined> {
  let used: Session | undefined;
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      used?.abandon();
      reject(new DatabaseError('lost', 'The replica did not answer.'));
    }, LONGEST_ANSWER_MS);
  });
  const reading = replica.read((session) => replica.dialect.monitor.lag((used = session)));
  return Promise.race([reading, deadline]).finally(() => clearTimeout(timer));
}

/** One operation's replicas. Each is opened once, so that one which is lost later is still known to have answered. */
export class Replicas {
  private readonly opened = new Map<KnexInstance, Database>();

  constructor(private readonly patience: Patience) {}

  /** Why the replica holds the work up, if it does. `number` names it. */
  async reasonToWait(knex: KnexInstance, number: number, maxLagMs: number): Promise<string | undefined> {
    const replica = this.opened.get(knex) ?? (await openReplica(knex, this.patience, number));
    this.opened.set(knex, replica);
    try {
      const lag = await lagOf(replica);
      if (lag === undefined) throw usage(`The server given as replica ${number} is not a replica.`);
      if (lag === null) return `replica ${number} is not replicating`;
      return lag * 1000 > maxLagMs
        ? `replica ${number} is ${Math.ceil(lag)} s behind, over the limit of ${maxLagMs / 1000} s`
        : undefined;
    } catch (error) {
      if (!isRetryable(error)) throw error;
      return `replica ${number} cannot be reached`;
    }
  }
}
