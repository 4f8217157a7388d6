/** Holds the promises against what the tables held before and after a command. It reads nothing of the ledger. */
import { Violation, type Direction } from '../cell-model.js';
import type { Value } from './values.js';

export const FILTERS: Record<string, (id: number) => boolean> = {
  'id <= 4': (id) => id <= 4,
  'id % 2 = 1': (id) => id % 2 === 1,
};

export interface Cell extends Value {
  /** As `schema.table.column`. */
  column: string;
  id: number;
  /** The row's value in the key that jobs walk, which stays if that is not the id and the ids are shifted. */
  key: string;
  /** The conversion that made the value, where that is certain. */
  made?: Direction;
}

/** All the cells that are not NULL, by `placeOf`. */
export type Cells = Map<string, Cell>;

export const placeOf = (column: string, id: number): string => `${column} id=${id}`;

/** What a job was asked to do. */
export interface Task {
  kind: 'in place' | 'into' | 'swap';
  direction: Direction;
  source: string;
  target: string;
  where?: string;
}

/** By the bytes that a job wrote: the cell that it made them from. */
export type Writes = Map<string, Cell>;

export interface Job extends Task {
  writes: Writes;
  /** The origins of the values that it had before it when it began. */
  found: Set<string>;
  /** The tables as it left them, if one command did all of its work. */
  stateAtEnd?: string;
}

const isPicked = ({ where }: Task, id: number): boolean => where === undefined || FILTERS[where](id);
const stepOf = ({ direction }: Task): number => (direction === 'encode' ? 1 : -1);

export class Judge {
  cells: Cells = new Map();
  /** By bytes: each direction in which a conversion has ever made them. */
  private readonly results = new Map<string, Set<Direction>>();
  /** The origins of values that the application has replaced. One that a restore brings back is like a new write. */
  private readonly replaced = new Set<string>();

  sourceOf(task: Task): Cell[] {
    return [...this.cells.values()].filter(({ column, id }) => column === task.source && isPicked(task, id));
  }

  /** Takes in a change that was not colcodec's. Values keep their history when they move, but a restore blurs it. */
  accept(now: Cells, change: 'moved' | 'written' | 'restored'): void {
    const made = new Map<string, Direction | undefined>();
    for (const cell of change === 'restored' ? [] : this.cells.values())
      made.set(
        cell.bytes,
        made.has(cell.bytes) && made.get(cell.bytes) !== cell.made ? undefined : cell.made,
      );
    for (const cell of now.values()) cell.made = made.get(cell.bytes);
    for (const [place, { origin }] of change === 'written' ? this.cells : [])
      if (now.get(place)?.origin !== origin) this.replaced.add(origin);
    this.cells = now;
  }

  /** Takes in the cells as colcodec has left them. `check` sees each one that has changed. */
  private review(now: Cells, check: (place: Cell, was?: Cell, is?: Cell) => void): void {
    for (const place of new Set([...this.cells.keys(), ...now.keys()])) {
      const [was, is] = [this.cells.get(place), now.get(place)];
      if (was && was.bytes === is?.bytes) is.made = was.made;
      else check((was ?? is) as Cell, was, is);
    }
    this.cells = now;
  }

  expectUnchanged(now: Cells): void {
    this.review(now, ({ column, id }, _, is) => {
      throw new Violation(is ? 'wrong' : 'lost', `${placeOf(column, id)} changed`);
    });
  }

  /** Adds to `writes` what the conversion wrote. */
  reviewConversion(now: Cells, task: Task, writes: Writes): void {
    this.review(now, ({ column, id }, _, is) => {
      const place = placeOf(column, id);
      if (column !== task.target || !isPicked(task, id))
        throw new Violation(is ? 'wrong' : 'lost', `${place} changed, and is not the job's`);
      if (!is && task.kind === 'into') return;
      if (!is) throw new Violation('lost', `${place} became NULL`);
      const from = this.cells.get(placeOf(task.source, id));
      if (from?.origin !== is.origin) throw new Violation('wrong', `${place} holds another value`);
      const steps = (is.depth - from.depth) * stepOf(task);
      if (steps < 1) throw new Violation('wrong', `${place} is not its source, ${task.direction}d`);
      if (steps > 1 || from.made === task.direction || Math.abs(is.depth - is.writtenDepth) > 1)
        throw new Violation('twice', `${place} was ${task.direction}d a second time`);
      is.made = task.direction;
      writes.set(is.bytes, from);
      this.results.set(is.bytes, (this.results.get(is.bytes) ?? new Set()).add(task.direction));
    });
  }

  reviewUndo(now: Cells, job: Job): void {
    this.review(now, ({ column, id }, was, is) => {
      const isTakenBack =
        job.kind === 'into'
          ? !is || this.results.has(is.bytes)
          : was && is && job.writes.get(was.bytes)?.bytes === is.bytes;
      if (column !== job.target || !isTakenBack)
        throw new Violation(
          is ? 'undo' : 'lost',
          `undo changed ${placeOf(column, id)}, which is not the job's`,
        );
    });
  }

  /**
   * "Done" must be true of the values that the job found and of a table that was loaded since. It need not be true of
   * what the application wrote later. `scope` widens that to all values, or narrows it to those that the job found
   * and no job has converted.
   */
  checkDone(job: Job, rejected: number, scope: 'all' | 'usual' | 'own'): void {
    let unexplained = rejected;
    for (const cell of this.sourceOf(job)) {
      const { origin, loaded, bytes, depth, id } = cell;
      const isDue = (job.found.has(origin) || (loaded && scope === 'usual')) && !this.replaced.has(origin);
      if (!isDue && scope !== 'all') continue;
      const made = this.results.get(bytes);
      if (scope === 'own' ? made : made?.has(job.direction)) continue;
      const target = this.cells.get(placeOf(job.target, id));
      if (target?.origin === origin && target.depth === depth + stepOf(job)) continue;
      // With no layer, a value is malformed. With one, it decodes to bytes that a text column rejects.
      if (job.direction === 'decode' && (depth === 0 || (depth === 1 && unexplained-- > 0))) continue;
      throw new Violation(
        'not done',
        `the job is done, but ${placeOf(job.target, id)} is not ${job.direction}d`,
      );
    }
  }

  /** A value that another job wrote too may be that one's to take back. */
  checkUndone(job: Job, others: Job[]): void {
    for (const { column, id, bytes } of job.kind === 'in place' ? this.cells.values() : []) {
      const isOwn = column === job.target && job.writes.get(bytes)?.id === id;
      if (isOwn && !others.some(({ writes }) => writes.has(bytes)))
        throw new Violation('not done', `undo is done, but ${placeOf(column, id)} is as the job wrote it`);
    }
  }
}
