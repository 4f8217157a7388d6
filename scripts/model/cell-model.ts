/** A plain model of every cell of `t`, which knows nothing of the ledger, and the promises checked against it. */

export type Direction = 'encode' | 'decode';

/** Bytes, one character for each. */
export type Value = string | null;

export interface Cell {
  value: Value;
  /** The conversion that made the value, unless the application wrote it. */
  made?: { job: string; direction: Direction };
  /** The `into` target. */
  raw: Value;
}

export interface ModelJob {
  id: string;
  options: object;
  into: boolean;
  state: 'unfinished' | 'done' | 'undone' | 'forgotten';
  /** By row: what it found, and what it wrote in its place. */
  writes: Map<number, { before: Cell; after: Value }>;
  /** The application has written, or the table was restored, since it began. */
  disturbed: boolean;
  undoneBefore?: boolean;
}

export const VIOLATIONS = [
  'twice',
  'undo',
  'lost',
  'wrong',
  'not done',
  'refused',
  'failed',
  'left behind',
  'advice',
  'verify',
] as const;

export class Violation extends Error {
  constructor(
    readonly kind: (typeof VIOLATIONS)[number],
    message: string,
  ) {
    super(`${kind}: ${message}`);
  }
}

export const encode = (value: string): string =>
  Buffer.from(value, 'latin1')
    .toString('base64')
    .replace(/.{76}(?=.)/g, '$&\n');

/** With Node's own base64. Undefined for a value that does not decode. */
export function convert(value: string, direction: Direction, mendPadding = false): string | undefined {
  if (direction === 'encode') return encode(value);
  const text = value.replace(/[\r\n]/g, '');
  const padded = mendPadding ? text.padEnd(Math.ceil(text.length / 4) * 4, '=') : text;
  return padded.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(padded)
    ? Buffer.from(padded, 'base64').toString('latin1')
    : undefined;
}

export class CellModel {
  cells = new Map<number, Cell>();
  backup?: Map<number, Cell>;
  readonly jobs: ModelJob[] = [];
  /** Counts the application's writes, so that each has a value of its own. */
  writes = 0;
  restored = false;
  /** By row and value: each way in which the cell has come to hold it. */
  private readonly origins = new Map<string, Set<Direction | undefined>>();

  set(id: number, cell: Cell): void {
    this.cells.set(id, cell);
    const name = `${id} ${cell.value}`;
    this.origins.set(name, (this.origins.get(name) ?? new Set()).add(cell.made?.direction));
  }

  /** After a restore, nothing can tell which of two equal values a cell holds. */
  isAmbiguous(id: number): boolean {
    return this.restored && (this.origins.get(`${id} ${this.cells.get(id)?.value}`)?.size ?? 0) > 1;
  }

  disturb(): void {
    for (const job of this.jobs) job.disturbed = true;
  }

  job(id: string, options: object, into: boolean): ModelJob {
    if (!this.jobs.some((job) => job.id === id))
      this.jobs.push({ id, options, into, state: 'unfinished', writes: new Map(), disturbed: false });
    return this.jobs.find((job) => job.id === id) as ModelJob;
  }
}
