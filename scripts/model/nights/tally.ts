/** Counts what really happened, so that a suite which exercises nothing can be told from one that passes. */

const GROUPS = [
  'Seasons',
  'Nights',
  'Exit codes',
  'Tables read',
  'ALTERs between nights',
  'ALTERs during runs',
  'Transactions',
  'During runs',
  'Violations',
] as const;
type Group = (typeof GROUPS)[number];

export class Tally {
  private readonly groups = new Map<Group, Map<string, number>>();

  add(group: Group, name: string, count = 1): void {
    const counts = this.groups.get(group) ?? new Map<string, number>();
    this.groups.set(group, counts.set(name, this.count(group, name) + count));
  }

  count(group: Group, name: string): number {
    return this.groups.get(group)?.get(name) ?? 0;
  }

  toString(): string {
    return GROUPS.map((group) => {
      const counts = [...(this.groups.get(group) ?? [])].sort().map(([name, count]) => `${name} (${count})`);
      return `  ${group}: ${counts.join(', ') || 'none'}`;
    }).join('\n');
  }
}
