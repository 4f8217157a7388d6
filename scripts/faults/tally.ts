import { isLoss } from './cluster/cluster.js';
import type { Strike } from './ordeal.js';
import { FAULTS, type Fault } from './schedule.js';

type Entry = Strike & { fault: Fault };

function describeLosses(entries: Entry[]): string {
  return `${entries.length} (${entries.filter(({ lostCommits }) => lostCommits).length} lost commits)`;
}

/** The faults that have struck, by their kind and by the command that they hit. */
export class Tally {
  private readonly entries: Entry[] = [];

  get total(): number {
    return this.entries.length;
  }

  add(fault: Fault, strike: Strike): void {
    this.entries.push({ fault, ...strike });
  }

  lines(): string[] {
    const byFault = FAULTS.map((fault) => {
      const own = this.entries.filter((entry) => entry.fault === fault);
      return `${fault}: ${isLoss(fault) ? describeLosses(own) : own.length}`;
    });
    const byCommand = [...new Set(this.entries.map(({ command }) => command))].sort().map((command) => {
      const own = this.entries.filter((entry) => entry.command === command);
      const losses = FAULTS.filter(isLoss).map(
        (loss) => `${loss.split(' ')[0]} ${describeLosses(own.filter(({ fault }) => fault === loss))}`,
      );
      return `during ${command}: ${own.length}, of which ${losses.join(', ')}`;
    });
    return [...byFault, ...byCommand];
  }
}
