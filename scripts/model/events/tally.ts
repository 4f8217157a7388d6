/** Counts how commands ended. A refusal breaks no promise, so only these counts show a build that refuses too much. */

const OUTCOMES = ['done', 'stopped', 'refused', 'failed'] as const;
export type Outcome = (typeof OUTCOMES)[number];

const SHOWN_REASONS = 15;

function add(counts: Map<string, number>, name: string): void {
  counts.set(name, (counts.get(name) ?? 0) + 1);
}

const commonestFirst = (counts: Map<string, number>): [string, number][] =>
  [...counts].sort(([, a], [, b]) => b - a);

/** The start of a message, without the names and numbers that differ between sequences. */
const gistOf = (message: string): string =>
  message
    .replace(/\b(\w+\.)?t\d*(\.\w+)?\b|\b[vw]\d*\b|\bcolcodec_\w+|\bpublic\b/g, '_')
    .replace(/\b(en|de)code/g, '*code')
    .replace(/\d+/g, 'N')
    .slice(0, 90);

export class Tally {
  private readonly commands = new Map<string, Record<Outcome, number>>();
  private readonly reasons = new Map<string, number>();
  private readonly events = new Map<string, number>();

  command(name: string, outcome: Outcome, reason?: string): void {
    const counts = this.commands.get(name) ?? { done: 0, stopped: 0, refused: 0, failed: 0 };
    counts[outcome]++;
    this.commands.set(name, counts);
    if (reason) add(this.reasons, gistOf(reason));
  }

  event(name: string): void {
    add(this.events, name);
  }

  total(outcome: Outcome): number {
    return [...this.commands.values()].reduce((sum, counts) => sum + counts[outcome], 0);
  }

  toString(): string {
    const line = (name: string, cells: readonly (string | number)[]): string =>
      `  ${name.padEnd(16)}${cells.map((cell) => String(cell).padStart(9)).join('')}`;
    const events = commonestFirst(this.events).map(([name, count]) => `${name} ${count}`);
    return [
      line('', OUTCOMES),
      ...[...this.commands].sort().map(([name, counts]) => line(name, Object.values(counts))),
      line(
        'all commands',
        OUTCOMES.map((outcome) => this.total(outcome)),
      ),
      `  Events: ${events.join(', ')}`,
      '  The commonest refusals and failures:',
      ...commonestFirst(this.reasons)
        .slice(0, SHOWN_REASONS)
        .map(([reason, count]) => `${String(count).padStart(8)}  ${reason}`),
    ].join('\n');
  }
}
