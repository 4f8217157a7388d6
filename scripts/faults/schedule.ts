/** Which faults a command meets, and at which of its packets. */
import type { Random } from '../../src/operations/parity/random.js';
import { isLoss, type Loss } from './cluster/cluster.js';
import { isCommit } from './proxy.js';

/** Each fault's share of those that are drawn. A new process takes half a second, and a server's restart several. */
const SHARES = {
  'kill -9 of the CLI': 8,
  'kill -9 of the server': 1,
  'cut before COMMIT': 44,
  'cut after COMMIT': 44,
  'failover to a lagging replica': 2,
  'crash with unflushed commits': 1,
  'second process': 0,
  'concurrent writer': 0,
};
export type Fault = keyof typeof SHARES;
export const FAULTS = Object.keys(SHARES) as Fault[];

const BAG = FAULTS.flatMap((fault) => Array<Fault>(SHARES[fault]).fill(fault));

/** Statements with which a job moves on from one stage to the next, trusting that the earlier stage's work is there. */
const MILESTONE = /UPDATE \S*colcodec_jobs|LOCK TABLES|ACCESS EXCLUSIVE|DROP COLUMN/i;

/** PostgreSQL's Terminate and MariaDB's COM_QUIT. They get no answer, so a client cannot learn of a fault from them. */
const GOODBYES = ['X\0\0\0\x04', '\x01\0\0\0\x01'];

/** About as many as it takes to connect and to look at the server. */
const OPENING_PACKETS = 15;

export interface Pace {
  /** The most faults that are drawn. */
  most: number;
  /** The most packets between two faults. */
  spacing: number;
  /** The faults begin at the first packet that matches. */
  onset?: RegExp;
}

/** Most plans end in a loss. A kill after it would hide a process that trusts its memory, since the next one has none. */
export function drawFaults(random: Random, { most }: Pace): Fault[] {
  const faults = Array.from({ length: random.below(most + 1) }, () => BAG[random.below(BAG.length)]);
  const dice = random.below(10);
  if (dice < 9) faults.push(dice < 6 ? 'failover to a lagging replica' : 'crash with unflushed commits');
  return faults;
}

/** A loss takes two moments: one from which commits are at risk, and a later one at which they are lost. */
export type Moment = { strike: Fault } | { putAtRisk: Loss };

interface Wait {
  /** Without one, it only leads up to the next wait. */
  moment?: Moment;
  /** The packets still to pass. */
  packets: number;
  /** After those, what the moment's own packet must be. */
  accepts(packet: string): boolean;
}

/** Moments are counted in packets, so that faults fall on every step however fast the machine is. */
export class Schedule {
  private readonly waits: Wait[];
  private hasBegun = false;

  constructor(
    random: Random,
    faults: Fault[],
    private readonly pace: Pace,
  ) {
    const soon = (moment: Moment, accepts: Wait['accepts'] = () => true): Wait => ({
      moment,
      packets: random.below(pace.spacing),
      accepts,
    });
    this.waits = faults.flatMap((fault, i): Wait | Wait[] => {
      const strike = { strike: fault };
      if (!isLoss(fault)) return soon(strike, fault.startsWith('cut') ? isCommit : undefined);
      const risk = soon({ putAtRisk: fault });
      // Long enough for a whole range or stage to be among what is lost.
      if (i < faults.length - 1 || random.below(2))
        return [risk, { ...soon(strike), packets: random.below(3 * pace.spacing) }];
      // Or the loss comes at a milestone, or just after one.
      const milestone = { packets: 0, accepts: (packet: string) => MILESTONE.test(packet) };
      if (random.below(2)) return [risk, { ...milestone, moment: strike }];
      return [risk, milestone, { ...soon(strike), packets: random.below(8) }];
    });
  }

  /** A fault in a new process's first packets only ends that process, so a rerun is spared them. */
  spareStart(): void {
    if (this.waits.length > 0) this.waits[0].packets += OPENING_PACKETS;
  }

  /** What is due at this packet from colcodec, if anything. */
  next(packet: string): Moment | undefined {
    this.hasBegun ||= this.pace.onset?.test(packet) ?? true;
    const [wait] = this.waits;
    if (!wait || !this.hasBegun || GOODBYES.includes(packet)) return undefined;
    if (wait.packets-- > 0 || !wait.accepts(packet)) return undefined;
    return this.waits.shift()?.moment;
  }
}
