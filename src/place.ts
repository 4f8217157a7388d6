import type { Warning } from './events.js';

/** Such as `mail.body id=2`. */
export function describePlace({ table: name, column, key = {}, file, line }: Partial<Warning>): string {
  const pairs = Object.entries(key).map(
    ([part, value]) => `${part}=${/^[\w.:+-]+$/.test(value) ? value : JSON.stringify(value)}`,
  );
  const source = file === undefined ? [] : [line === undefined ? file : `${file}:${line}`];
  return [...source, [name, column].filter(Boolean).join('.'), ...pairs].join(' ').trim();
}
