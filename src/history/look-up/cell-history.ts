/** Tells which cells an earlier job has converted: the latest job whose fingerprint a cell still matches decides. */
import type { Row } from '../../db/cells.js';
import { namesOf } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { cellId } from '../../ledger/rejects.js';
import { writtenAs } from '../../ledger/undo-store.js';
import { PageRecords } from '../records/pages.js';
import type { ColumnMatch } from '../rules/comparable.js';
import { repeats, sameJson } from '../rules/relations.js';
import type { PlannedTable } from './ledgers.js';
import { PageIndex } from './page-index.js';

export interface EarlierJob {
  /** Unless it is the table's own. */
  ledger?: Ledger;
  job: ColumnJob;
  /** The columns that it may have converted. */
  columns: ColumnMatch[];
  /** It stands, and knows the table and its columns by their present names. */
  isCurrent: boolean;
}

/** Of some rows: the cells that the plan would convert a second time. */
export interface Repeats {
  count: number;
  has(row: Row, pair: number): boolean;
  /** Whether some job, in either direction, wrote the cell's value. */
  isExplained(row: Row, pair: number): boolean;
}

/** For each row and pair: the job that wrote the cell's present value. */
type Writers = Map<Row, (ColumnJob | undefined)[]>;

/** What a run does about results that it meets, beyond skipping those of the jobs that it was given. */
export interface Vigilance {
  /** Looks for other jobs among the cells that are `isOpen`. It throws for a job whose cells cannot be skipped. */
  search?(session: Session, rows: Row[], isOpen: (row: Row, pair: number) => boolean): Promise<EarlierJob[]>;
  /** For a run that can skip no cell. */
  refusal?(job: ColumnJob): Error;
}

export class CellHistory {
  private readonly earlier: (EarlierJob & { index: PageIndex })[] = [];

  private constructor(
    private readonly table: PlannedTable,
    private readonly lock: boolean,
    private readonly vigilance: Vigilance,
  ) {}

  /** `jobs` are newest first. `lock` says that the rows which are asked about will be held. */
  static async open(
    session: Session,
    table: PlannedTable,
    jobs: EarlierJob[],
    lock: boolean,
    vigilance: Vigilance = {},
  ): Promise<CellHistory | undefined> {
    if (jobs.length === 0 && !vigilance.search) return undefined;
    const history = new CellHistory(table, lock, vigilance);
    for (const each of jobs) await history.adopt(session, each);
    return history;
  }

  async repeatsAmong(session: Session, rows: Row[]): Promise<Repeats> {
    const { search, refusal } = this.vigilance;
    const writers: Writers = new Map(rows.map((row) => [row, []]));
    for (const earlier of this.earlier) await this.consult(session, earlier, writers);
    for (const found of (await search?.(session, rows, (row, pair) => !writers.get(row)?.[pair])) ?? [])
      await this.consult(session, await this.adopt(session, found), writers);
    const repeated = new Set<ColumnJob | undefined>(
      this.earlier.map(({ job }) => job).filter((job) => repeats(this.table.plan, job)),
    );
    let count = 0;
    for (const own of repeated.size > 0 ? writers.values() : []) {
      for (const job of own) {
        if (!job || !repeated.has(job)) continue;
        if (refusal) throw refusal(job);
        count++;
      }
    }
    return {
      count,
      isExplained: (row, pair) => writers.get(row)?.[pair] !== undefined,
      has: (row, pair) => count > 0 && repeated.has(writers.get(row)?.[pair]),
    };
  }

  private async adopt(session: Session, found: EarlierJob): Promise<CellHistory['earlier'][0]> {
    const { ledger, plan } = this.table;
    const known = this.earlier.find(
      ({ job, columns }) => job === found.job && sameJson(columns, found.columns),
    );
    if (known) return known;
    const pages = new PageRecords(found.ledger ?? ledger, found.job);
    const adopted = {
      ...found,
      index: await PageIndex.open(session, pages, { ...plan.destination, lock: this.lock }),
    };
    this.earlier.push(adopted);
    return adopted;
  }

  private async consult(
    session: Session,
    { ledger = this.table.ledger, job, columns, isCurrent, index }: CellHistory['earlier'][0],
    writers: Writers,
  ): Promise<void> {
    // An empty value is its own result, so it shows nothing of where it came from.
    const isUnexplained = (row: Row, pair: number): boolean => {
      const cell = row.cells[pair];
      return !writers.get(row)?.[pair] && Buffer.isBuffer(cell) && (isCurrent || cell.length > 0);
    };
    const credit = (row: Row, pair: number): void => void ((writers.get(row) ?? [])[pair] = job);
    const open = [...writers.keys()].filter((row) => columns.some(([pair]) => isUnexplained(row, pair)));

    for await (const [record, rows] of index.recordsOf(session, open)) {
      const apart: { name: string; row: Row; pair: number }[] = [];
      for (const [pair, column] of columns) {
        for (const row of rows) {
          const entry = isUnexplained(row, pair) && record.entryOf(row.key, column);
          const hasPrint =
            entry === 'written' || (entry === 'same' && isCurrent) || (entry === 'apart' && record.exact);
          if (hasPrint && record.holds(row.key, column, row.cells[pair] as Buffer)) credit(row, pair);
          else if (entry === 'apart')
            apart.push({ name: cellId(row.key, job.spec.columns[column]), row, pair });
        }
      }
      const written = await ledger.undo.digests(session, job.id, namesOf(apart));
      for (const { name, row, pair } of apart)
        if (written.get(name) === writtenAs(row.cells[pair])) credit(row, pair);
    }
  }
}
