/** The conversion that several benchmarks measure, and its table. */
import { keyKinds, type KeyKind } from './keys.js';
import type { Rig } from './rig.js';

export const SHAPES = [
  { name: '256 B', rows: 1_000_000, size: 256 },
  { name: '64 KiB', rows: 8000, size: 65_536 },
];

export interface Task {
  direction: 'encode' | 'decode';
  into: boolean;
  rows: number;
}

/** Loads `t` for the task, does `work` on it, and checks every row. */
export async function onFreshTable<T>(
  rig: Rig,
  { direction, into, rows }: Task,
  work: (update: string) => Promise<T>,
  key?: KeyKind,
): Promise<T> {
  const target = into ? 'd' : 'v';
  // In place, the column must hold both forms. PostgreSQL's functions then need a cast between text and bytea.
  const casts = rig.family === 'postgres' && !into;
  const encoded = (bytes: string): string =>
    casts ? `convert_to(${rig.encode(bytes)}, 'UTF8')` : rig.encode(bytes);
  const decoded = (text: string): string => rig.decode(casts ? `convert_from(${text}, 'UTF8')` : text);
  const types = !into ? [rig.blob] : direction === 'decode' ? [rig.text, rig.blob] : [rig.blob, rig.text];
  const { columns, values } = key ?? keyKinds(rig.family).integer;
  await rig.load(
    't',
    `${columns}, v ${types[0]}${into ? `, d ${types[1]}` : ''}`,
    `SELECT ${values}, ${direction === 'decode' ? encoded('raw') : 'raw'}${into ? ', NULL' : ''} FROM seed WHERE id <= ${rows}`,
  );
  const result = await work(
    `UPDATE t SET ${target} = ${direction === 'decode' ? decoded('v') : encoded('v')}`,
  );
  const check = key
    ? `t WHERE d = ${decoded('v')}`
    : `t JOIN seed USING (id) WHERE raw = ${direction === 'decode' ? target : decoded(target)}`;
  await rig.expectCount(`SELECT COUNT(*) FROM ${check}`, rows);
  return result;
}

/** colcodec's arguments, all but the URL. */
export function commandFor({ direction, into }: Task): string[] {
  return [direction, '--table', 't', '--column', 'v', ...(into ? ['--into', 'd'] : [])];
}

export const nameOf = ({ direction, into }: Omit<Task, 'rows'>): string =>
  `${direction} ${into ? '--into' : 'in place'}`;
