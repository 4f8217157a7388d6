import { growthOfRows, type Budget } from '../../db/cells.js';
import { Arena } from '../../engine/arena.js';
import type { PageBudget, Place, RecordPage, RecordSource } from '../../files/source.js';
import type { ImportPlan } from './plan.js';
import { RowMaker, type ImportedRow } from './rows.js';

type RowPage = Omit<RecordPage, 'records'> & { rows: ImportedRow[] };

/** Reads the next page while the server stores this one. */
export class PageReader {
  private readonly arenas = [new Arena(), new Arena()];
  private ahead?: { offset: number; page: Promise<RowPage> };
  private readonly growthOf: PageBudget['growthOf'];
  readonly maker: RowMaker;

  constructor(
    plan: ImportPlan,
    readonly source: RecordSource,
  ) {
    this.growthOf = growthOfRows(source.columns, plan.growth);
    this.maker = new RowMaker(plan, source.columns);
  }

  /** Its values last until the next call. */
  async pageAt(place: Place, budget: Budget): Promise<RowPage> {
    const ready = this.ahead?.offset === place.offset ? this.ahead.page : undefined;
    await this.settle();
    const page = await (ready ?? this.read(place, budget));
    if (!page.last) this.ahead = { offset: page.next.offset, page: this.read(page.next, budget) };
    // A failure is thrown when its page is asked for.
    this.ahead?.page.catch(() => {});
    return page;
  }

  async close(): Promise<void> {
    await this.settle();
    this.source.close();
  }

  /** Waits until the source is no longer being read. */
  private async settle(): Promise<void> {
    await this.ahead?.page.catch(() => {});
    this.ahead = undefined;
  }

  private async read(place: Place, budget: Budget): Promise<RowPage> {
    const [arena] = this.arenas.reverse();
    arena.reset();
    const { records, ...page } = await this.source.page(
      place,
      { ...budget, growthOf: this.growthOf },
      arena.allocate,
    );
    return { ...page, rows: this.maker.rowsOf(records, arena.allocate) };
  }
}
