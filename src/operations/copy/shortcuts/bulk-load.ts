/**
 * Loads a page into a table that was empty. The source's server spells each row as a line, and the target's loads the
 * lines in one statement. colcodec adds only the cells that it must convert or check.
 */
import type { Allocate } from '../../../codec/memory.js';
import type { Row } from '../../../db/cells.js';
import type { LineField } from '../../../db/dialect/bulk.js';
import { isWholeLine, joinLines, LineWriter, type WrittenLines } from '../../../db/line-writer.js';
import type { FlatPage } from '../../../db/reading/flat-page.js';
import { Reader } from '../../../db/reading/reader.js';
import type { Column, Key, Span } from '../../../db/schema.js';
import { pastPage, type Batch } from '../../../engine/step.js';
import { BYTES_PER_VALUE } from '../../../rows/converter.js';
import { FIRST_SAMPLE, readBack } from '../../../rows/read-back.js';
import type { Upserter } from '../../../rows/upsert.js';
import type { CopyPlan } from '../plan/plan.js';
import { accepted, convertRows, countConverted, readAcross, type CopiedRow } from '../rows.js';
import { noteLostMediaTypes, type TableRun } from '../table-run.js';
import { lineField } from './line-fields.js';
import { NeedsCare, Shortcut, type ShortcutPage } from './shortcut.js';

/** Escaping costs for each byte, and the plain way for each cell. So that is quicker for rows of more bytes than this. */
const WIDEST_ROWS = 2048;

/** A page that is ready for the target. */
interface Load {
  lines: WrittenLines;
  count: number;
  /** The rows of the lines. Where colcodec has converted nothing, enough of them for a sample. */
  rows: CopiedRow[];
  others: Key[];
}

/** For rows whose only cell is their line. */
const asCopied = ({ key, cells }: Row): CopiedRow => ({ key, values: cells as Buffer[] });

function flatLoad(flat: FlatPage, bytes: number, allocate: Allocate): Load | undefined {
  const { count } = flat.rows;
  const lines = joinLines(flat, bytes, allocate);
  if (!lines) return undefined;
  const stride = Math.ceil(count / FIRST_SAMPLE.rows);
  const rows = Array.from({ length: Math.ceil(count / stride) }, (_, i) =>
    flat.rowAt(count - 1 - i * stride),
  );
  return { lines, count, rows: rows.map(asCopied), others: [] };
}

export class BulkLoader {
  private readonly shortcut = new Shortcut();
  /** The plan for just the columns that colcodec converts or checks. */
  private readonly converting: CopyPlan;
  /** Reads those columns, and then the line of all others. */
  private readonly reader: Reader;
  /** The target's, in the order of a whole line. */
  private readonly columns: Column[];
  private readonly writer: LineWriter;
  /** A sample was not read back as it should be, so no more is loaded in bulk. */
  private isInDoubt = false;

  private constructor(
    private readonly run: TableRun,
    private readonly upserter: Upserter,
    fields: (LineField | undefined)[],
  ) {
    const { source, target, from, mappings } = run.plan;
    const [read, unread] = [mappings.filter((_, i) => !fields[i]), mappings.filter((_, i) => fields[i])];
    const line = source.dialect.lines.lineOf(fields.filter((field) => field !== undefined));
    this.converting = { ...run.plan, mappings: read };
    this.reader = new Reader(source.dialect, {
      ...from,
      columns: [...read.map((each) => each.from), line],
      prefersFlat: read.length === 0,
    });
    this.columns = [...read, ...unread].map(({ to }) => to);
    const { takesBytesAsHex } = target.dialect.lines;
    this.writer = new LineWriter(read.map(({ to }) => takesBytesAsHex && to.family === 'binary'));
  }

  /** Undefined for a table that needs the plain way. */
  static of(run: TableRun, upserter: Upserter): BulkLoader | undefined {
    const { plan, dryRun } = run;
    // A view's types are guesses. And a load skips rules, or fires triggers for rows that it then leaves out.
    if (dryRun || plan.origin.isView || plan.facts.triggers.length > 0) return undefined;
    const fields = plan.mappings.map((mapping) => lineField(plan, mapping));
    return fields.some(Boolean) ? new BulkLoader(run, upserter, fields) : undefined;
  }

  /** Undefined if the page is to go the plain way. `batch` is on the target. */
  async page(batch: Batch, range: Span): Promise<ShortcutPage | undefined> {
    if (this.isInDoubt || !this.run.plan.target.dialect.lines.canLoad(batch.session, this.columns))
      return undefined;
    return this.shortcut.attempt(batch, () => this.load(batch, range));
  }

  private async load(batch: Batch, range: Span): Promise<ShortcutPage | undefined> {
    const { plan } = this.run;
    const { session, budget } = batch;
    const page = await readAcross(plan, 'source', session, (own) => this.reader.page(own, range, budget));
    if (page.bytes > WIDEST_ROWS * (page.flat?.rows.count ?? page.rows.length)) return undefined;
    const load = page.flat
      ? flatLoad(page.flat, page.bytes, session.allocate)
      : this.loadOf(page.rows, session.allocate);
    const room = plan.target.dialect.server.valueLimit.bytes - BYTES_PER_VALUE * this.columns.length;
    if (!load || load.lines.longest > room) return undefined;

    const { count, rows, others } = load;
    noteLostMediaTypes(this.run, rows);
    const counts = { copied: count, converted: countConverted(this.converting, rows) };
    const warnings = rows.filter(({ suspects }) => suspects).flatMap(({ suspects = [] }) => suspects);
    const writing = count > 0 ? this.write(batch, load) : undefined;
    return { advance: pastPage(page), findings: { counts, warnings }, others, writing };
  }

  private loadOf(read: Row[], allocate: Allocate): Load | undefined {
    const all = this.withLines(read);
    if (!all) return undefined;
    const rows = accepted(all);
    // The plain way finds all of a row's problems, and records them.
    const others = all.filter(({ problems }) => problems).map(({ key }) => key);
    return { lines: this.writer.write(rows, allocate), count: rows.length, rows, others };
  }

  private async write(batch: Batch, { lines, count, rows }: Load): Promise<void> {
    const { target, to } = this.run.plan;
    if ((await target.dialect.lines.load(batch.session, to.table, this.columns, lines.bytes)) !== count)
      throw new NeedsCare();
    await readBack(batch.session, to.table, rows, (sample) => this.countWrong(batch, sample));
  }

  /** Each row's last value is its line. Undefined if the server has not spelt some row. */
  private withLines(rows: Row[]): CopiedRow[] | undefined {
    const at = this.converting.mappings.length;
    if (!rows.every(({ cells }) => isWholeLine(cells[at]))) return undefined;
    if (at === 0) return rows.map(asCopied);
    const converted = convertRows(this.converting, rows);
    converted.forEach(({ values }, i) => values.push(rows[i].cells[at] as Buffer));
    return converted;
  }

  /** The sample is read from the source once more, the plain way, so that a line that was spelt wrongly shows too. */
  private async countWrong(batch: Batch, sample: CopiedRow[]): Promise<number> {
    const { plan } = this.run;
    const rows: Row[] = [];
    const keys = sample.map(({ key }) => key);
    await readAcross(plan, 'source', batch.session, (own) =>
      new Reader(plan.source.dialect, plan.from).visit(own, keys, batch.budget.bytes, (row) =>
        rows.push(row),
      ),
    );
    const wrong = await this.upserter.countWrong(
      batch,
      accepted(convertRows(plan, rows)),
      this.columns.slice(this.converting.mappings.length),
    );
    if (wrong === 0) return 0;
    // The source may have changed meanwhile, as a column does that is computed from the time. The plain way can tell.
    this.isInDoubt = true;
    throw new NeedsCare();
  }
}
