/** Tells which cells an earlier job has converted: the latest job whose fingerprint a cell still matches decides. */
import type { Direction } from '../../codec/types.js';
import type { Row } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import type { Ledger } from '../../ledger/ledger.js';
import { cellId } from '../../ledger/rejects.js';
import { writtenAs } from '../../ledger/undo-store.js';
import type { Plan } from '../../plan/conversion.js';
import type { EarlierJob } from '../rules/comparable.js';
import { PageIndex } from './page-index.js';

export interface Skipped {
  count: number;
  /** Whether a cell is still to be converted. */
  isLeft(row: Row, pair: number): boolean;
}

/** For each row and pair: the direction of the job that wrote the cell's present value. */
type Authors = Map<Row, (Direction | undefined)[]>;

export class History {
  private constructor(
    private readonly ledger: Ledger,
    private readonly plan: Plan,
    private readonly earlier: (EarlierJob & { index: PageIndex })[],
  ) {}

  /** `jobs` are newest first. `lock` says that the rows which are asked about will be held. */
  static async open(
    session: Session,
    ledger: Ledger,
    plan: Plan,
    jobs: EarlierJob[],
    lock: boolean,
  ): Promise<History> {
    const { table, key, index } = plan.source;
    const subject = { table, key, index, dialect: plan.db.dialect, lock };
    const earlier = [];
    for (const each of jobs)
      earlier.push({ ...each, index: await PageIndex.open(session, ledger.pages, each.job, subject) });
    return new History(ledger, plan, earlier);
  }

  async converted(session: Session, rows: Row[]): Promise<Skipped> {
    const { spec } = this.plan;
    const authors: Authors = new Map(rows.map((row) => [row, []]));
    for (const earlier of this.earlier) await this.consult(session, earlier, authors);
    const isDone = (author: Direction | undefined): boolean => author === spec.recipe.direction;
    return {
      count: [...authors.values()].reduce((sum, found) => sum + found.filter(isDone).length, 0),
      isLeft: (row, pair) => !isDone(authors.get(row)?.[pair]),
    };
  }

  private async consult(
    session: Session,
    { job, columns, current, index }: History['earlier'][0],
    authors: Authors,
  ): Promise<void> {
    // An empty value is its own result, so it shows nothing of where it came from.
    const isOpen = (row: Row, pair: number): boolean => {
      const cell = row.cells[pair];
      return !authors.get(row)?.[pair] && Buffer.isBuffer(cell) && (current || cell.length > 0);
    };
    const credit = (row: Row, pair: number): void =>
      void ((authors.get(row) ?? [])[pair] = job.spec.recipe.direction);
    const open = [...authors.keys()].filter((row) => columns.some(([pair]) => isOpen(row, pair)));

    for await (const [record, rows] of index.recordsOf(session, open)) {
      const apart: { name: string; row: Row; pair: number }[] = [];
      for (const [pair, column] of columns) {
        for (const row of rows) {
          const entry = isOpen(row, pair) && record.entryOf(row.key, column);
          if (entry === 'written' && record.holds(row.key, column, row.cells[pair] as Buffer))
            credit(row, pair);
          else if (entry === 'apart')
            apart.push({ name: cellId(row.key, job.spec.columns[column]), row, pair });
        }
      }
      const names = apart.map(({ name }) => name);
      const written = await this.ledger.undo.digests(session, job.id, names);
      for (const { name, row, pair } of apart)
        if (written.has(name) && written.get(name) === writtenAs(row.cells[pair])) credit(row, pair);
    }
  }
}
