/** How values other than names are typed on a command line. */

const DURATIONS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const SIZES: Record<string, number> = { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

/** `250ms`, `10s`, `5m`, `1h30m` or `2d`, in milliseconds. A number needs its unit, unless it is 0. */
export function parseDuration(text: string): number | undefined {
  const compact = text.toLowerCase().replaceAll(' ', '');
  const parts = [...compact.matchAll(/(\d+(?:\.\d+)?)(ms|s|m|h|d)/g)];
  if (compact !== '0' && (parts.length === 0 || parts.map(([part]) => part).join('') !== compact))
    return undefined;
  return parts.reduce((sum, [, amount, unit]) => sum + Number(amount) * DURATIONS[unit], 0);
}

/** `4096`, `512K`, `4MB` or `4MiB`, in bytes. All units are powers of 1,024, as in the servers' own settings. */
function parseSize(text: string): number | undefined {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmg])i?)?b?$/.exec(text.toLowerCase());
  return match ? Math.floor(Number(match[1]) * SIZES[match[2] ?? '']) : undefined;
}

export interface TextForm {
  /** Undefined for text that is not of this form. */
  read(text: string): unknown;
  expected: string;
  /** For a value whose own text `read` would not take. */
  spell?(value: never): string;
}

export const WHOLE: TextForm = {
  read: (text) => (/^\d+$/.test(text) ? Number(text) : undefined),
  expected: 'a whole number',
};

export const SIZE: TextForm = { read: parseSize, expected: 'a size such as 512K or 4MiB' };

export const DURATION: TextForm = {
  read: parseDuration,
  expected: 'a duration such as 250ms, 30s or 1h30m',
  spell: (ms: number) => (ms % DURATIONS.m === 0 ? `${ms / DURATIONS.m}m` : `${ms}ms`),
};

export const LIST: TextForm = {
  read: (text) => text.split(',').map((name) => name.trim()),
  expected: 'names with commas between',
  spell: (names: string[]) => names.join(','),
};

export const SHARE: TextForm = {
  read(text) {
    const match = /^(\d+)\/(\d+)$/.exec(text);
    return match ? { index: Number(match[1]), count: Number(match[2]) } : undefined;
  },
  expected: 'K/N, such as 1/4',
  spell: ({ index, count }: { index: number; count: number }) => `${index}/${count}`,
};
