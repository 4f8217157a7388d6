/** Tells which cells an earlier job has converted: the latest job whose fingerprint a cell still matches decides. */
import type { Row } from '../../db/cells.js';
import { namesOf } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { cellId } from '../../ledger/rejects.js';
import { writtenAs } from '../../ledger/undo-store.js';
import type { Pipeline } from '../../values/pipeline.js';
import { PageRecords } from '../records/pages.js';
import type { ColumnMatch } from '../rules/comparable.js';
import { pipelineOf } from '../rules/relations.js';
import type { PlannedTable } from './ledgers.js';
import { PageIndex } from './page-index.js';

export interface EarlierJob {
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
}

/** For each row and pair: the pipeline of the job that wrote the cell's present value. */
type Writers = Map<Row, (Pipeline | undefined)[]>;

export class CellHistory {
  private constructor(
    private readonly table: PlannedTable,
    private readonly earlier: (EarlierJob & { index: PageIndex })[],
  ) {}

  /** `jobs` are newest first. `lock` says that the rows which are asked about will be held. */
  static async open(
    session: Session,
    table: PlannedTable,
    jobs: EarlierJob[],
    lock: boolean,
  ): Promise<CellHistory | undefined> {
    const { ledger, plan } = table;
    const subject = { ...plan.destination, lock };
    const earlier = [];
    for (const each of jobs)
      earlier.push({
        ...each,
        index: await PageIndex.open(session, new PageRecords(ledger, each.job), subject),
      });
    return jobs.length > 0 ? new CellHistory(table, earlier) : undefined;
  }

  async repeatsAmong(session: Session, rows: Row[]): Promise<Repeats> {
    const writers: Writers = new Map(rows.map((row) => [row, []]));
    const repeated = new Set<Pipeline | undefined>();
    for (const earlier of this.earlier) {
      const pipeline = pipelineOf(earlier.job);
      if (this.table.plan.pipeline.repeats(pipeline)) repeated.add(pipeline);
      await this.consult(session, earlier, pipeline, writers);
    }
    return {
      count: [...writers.values()].reduce(
        (sum, found) => sum + found.filter((each) => repeated.has(each)).length,
        0,
      ),
      has: (row, pair) => repeated.has(writers.get(row)?.[pair]),
    };
  }

  private async consult(
    session: Session,
    { job, columns, isCurrent, index }: CellHistory['earlier'][0],
    pipeline: Pipeline,
    writers: Writers,
  ): Promise<void> {
    // An empty value is its own result, so it shows nothing of where it came from.
    const isUnexplained = (row: Row, pair: number): boolean => {
      const cell = row.cells[pair];
      return !writers.get(row)?.[pair] && Buffer.isBuffer(cell) && (isCurrent || cell.length > 0);
    };
    const credit = (row: Row, pair: number): void => void ((writers.get(row) ?? [])[pair] = pipeline);
    const open = [...writers.keys()].filter((row) => columns.some(([pair]) => isUnexplained(row, pair)));

    for await (const [record, rows] of index.recordsOf(session, open)) {
      const apart: { name: string; row: Row; pair: number }[] = [];
      for (const [pair, column] of columns) {
        for (const row of rows) {
          const entry = isUnexplained(row, pair) && record.entryOf(row.key, column);
          if (entry === 'written' && record.holds(row.key, column, row.cells[pair] as Buffer))
            credit(row, pair);
          else if (entry === 'apart')
            apart.push({ name: cellId(row.key, job.spec.columns[column]), row, pair });
        }
      }
      const written = await this.table.ledger.undo.digests(session, job.id, namesOf(apart));
      for (const { name, row, pair } of apart)
        if (written.get(name) === writtenAs(row.cells[pair])) credit(row, pair);
    }
  }
}
