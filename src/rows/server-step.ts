/** The step of `--on-server`: cells that need only a plain write are converted where they lie. */
import type { Row } from '../db/cells.js';
import type { Converting, ServerPair } from '../db/dialect/converting.js';
import { DatabaseError, isRetryable } from '../db/failure.js';
import { inSpan, keyRuns } from '../db/reading/keys.js';
import { sameKey } from '../db/reading/page-ends.js';
import { Reader } from '../db/reading/reader.js';
import type { Key, Span } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { and, runsOf, sql } from '../db/sql.js';
import { allOf } from '../db/statement-queue.js';
import type { Control } from '../engine/control.js';
import { LongPages } from '../engine/long-pages.js';
import type { Batch, Outcome, Step } from '../engine/step.js';
import { addCounts, type CellCount, type Counts } from '../ledger/counts.js';
import type { Range } from '../ledger/ranges.js';
import type { Plan } from '../plan/conversion.js';
import { serverObstacle, serverPairs } from './server-pairs.js';
import { checkCount } from './update.js';

export interface ServerPage {
  span: Span;
  /** The keys in it. */
  passed: number;
}

export interface ServerStepOptions {
  /** Makes the default step, for the plan or for some of its rows. */
  ownStep(plan: Plan): Step<CellCount>;
  /** Records a page in which the default step had no part. */
  recordPage(session: Session, range: Range, page: ServerPage): Promise<void>;
  /** The run ends at some bad cell, with just the rows before it done. A page that has one then goes to our codec whole. */
  limited?: boolean;
  /** Runs around every statement that writes. */
  writing?<T>(session: Session, write: () => Promise<T>): Promise<T>;
}

/** A row as the server found it. Without `counts`, it needs our codec. */
interface Examined {
  key: Key;
  bytes: number;
  counts?: { converted: number; unchanged: number; nulls: number; bytesAfter: number; longest: number };
}

class NotPlain extends Error {}

/**
 * A page is first tried in one pass, which is taken back if any cell needs more. From then on pages are examined before
 * they are written, until one turns out plain again.
 */
class ServerStep {
  private plain = true;
  private readonly longPages = new LongPages();
  private readonly converting: Converting;
  private readonly pairs: ServerPair[];
  private readonly reader: Reader;
  private readonly whole: Step<CellCount>;
  private readonly writing: NonNullable<ServerStepOptions['writing']>;
  /** For each pair, the longest result that is sure to fit. */
  private readonly room: number[];

  constructor(
    private readonly plan: Plan,
    private readonly options: ServerStepOptions,
  ) {
    const { dialect } = plan.db;
    this.converting = dialect.oracle.converting as Converting;
    this.pairs = serverPairs(plan);
    const columns = this.pairs.flatMap((pair) => [
      this.converting.sourceLength(pair),
      sql`CASE WHEN ${pair.source.sql} IS NOT NULL THEN ${this.converting.examine(pair)} WHEN ${pair.target.sql} IS NULL THEN 0 END`,
    ]);
    this.reader = new Reader(dialect, { ...plan.source, columns, lock: true });
    this.whole = options.ownStep(plan);
    this.writing = options.writing ?? ((_, write) => write());
    this.room = this.pairs.map(({ target: { maxBytes = Infinity, maxChars = Infinity } }) =>
      Math.min(maxBytes, maxChars, dialect.server.valueLimit.bytes),
    );
  }

  async take(given: Batch, range: Range): Promise<Outcome<CellCount>> {
    // A page that was read ahead would not show what this step writes.
    const batch = { ...given, budget: { ...given.budget, ahead: undefined }, overlaps: false };
    if (batch.careful) return this.whole(batch, range);
    return (this.plain && (await this.inOnePass(batch, range))) || this.afterExamining(batch, range);
  }

  private async inOnePass(batch: Batch, range: Range): Promise<Outcome<CellCount> | undefined> {
    const { db, source } = this.plan;
    const { session } = batch;
    const { budget, learn } = this.longPages.next(batch.budget);
    const extent = await this.reader.extent(session, range, budget);
    const condition = and(inSpan(db.dialect, source.key, extent.span), source.filter);
    try {
      const { rows, ...counts } = await session.savepoint(async () => {
        const filled = await this.writing(session, () =>
          this.converting.fillPage(session, source, this.pairs, condition, 2 * budget.bytes),
        );
        if (!filled || filled.rows > budget.rows || filled.longest > Math.min(...this.room))
          throw new NotPlain();
        return filled;
      });
      this.reader.passed(range, extent, rows);
      const passed = extent.count ?? rows;
      learn({ passed, bytes: counts.bytesBefore });
      await this.options.recordPage(session, range, { span: extent.span, passed });
      return {
        checkpoint: { after: extent.span.upto },
        done: extent.last,
        passed,
        bytes: counts.bytesBefore,
        counts: { ...counts, converted: rows * this.pairs.length - counts.nulls },
      };
    } catch (error) {
      // An error that is not about some cell comes again on the other path.
      if (!(error instanceof NotPlain || error instanceof DatabaseError) || isRetryable(error)) throw error;
      return undefined;
    }
  }

  private async afterExamining(batch: Batch, range: Range): Promise<Outcome<CellCount>> {
    const { session, budget } = batch;
    const page = await this.reader.page(session, range, budget);
    const all = page.rows.map((row) => this.examined(row));
    let [rows = []] = runsOf(all, Infinity, budget.bytes, ({ bytes }) => bytes);
    let upto = rows.length < all.length ? rows[rows.length - 1].key : page.span.upto;
    const ours = rows.filter(({ counts }) => !counts).map(({ key }) => key);
    this.plain = rows.every(({ counts }) => counts?.unchanged === 0);
    if (keyRuns(this.plan.db.dialect.values, ours).length > (this.options.limited ? 0 : 1))
      return this.whole(batch, range);

    const own = ours.length > 0 ? await this.convertOurs(batch, { ...range, upto }, ours) : undefined;
    if (own && !own.done) {
      upto = own.checkpoint.after ?? null;
      rows = rows.slice(0, rows.findIndex(({ key }) => sameKey(key, upto)) + 1);
    }
    await this.fill(
      session,
      rows.filter(({ counts }) => counts?.converted).map(({ key }) => key),
    );
    if (!own)
      await this.options.recordPage(session, range, {
        span: { after: range.after, upto },
        passed: rows.length,
      });
    const whole = sameKey(upto, page.span.upto);
    return {
      checkpoint: { after: upto },
      done: whole && page.last,
      passed: whole ? page.passed : rows.length,
      bytes: rows.reduce((sum, { bytes }) => sum + bytes, 0),
      counts: addCounts(totalOf(rows), own?.counts ?? {}),
      warnings: own?.warnings,
    };
  }

  private examined({ key, cells }: Row): Examined {
    const counts = { converted: 0, unchanged: 0, nulls: 0, bytesAfter: 0, longest: 0 };
    let [bytes, plain] = [0, true];
    this.room.forEach((room, i) => {
      const [source, verdict] = [cells[2 * i], cells[2 * i + 1]].map((cell) => cell && Number(String(cell)));
      bytes += source ?? 0;
      const length = verdict === null ? Infinity : verdict < 0 ? -1 - verdict : verdict;
      plain &&= length <= room;
      counts[source === null ? 'nulls' : verdict === length ? 'converted' : 'unchanged']++;
      counts.bytesAfter += length;
      counts.longest = Math.max(counts.longest, length);
    });
    return { key, bytes, counts: plain ? counts : undefined };
  }

  /** The default step on these rows alone, which are locked and have passed the filter. It may stop after any of them. */
  private convertOurs(batch: Batch, range: Range, keys: Key[]): Promise<Outcome<CellCount>> {
    const { db, source } = this.plan;
    const scope = db.dialect.values.among(source.key, keys);
    const step = this.options.ownStep({ ...this.plan, source: { ...source, filter: undefined, scope } });
    const budget = { bytes: batch.budget.bytes, rows: keys.length, left: keys.length };
    return step({ ...batch, budget }, range);
  }

  private async fill(session: Session, keys: Key[]): Promise<void> {
    if (keys.length === 0) return;
    const { db, table, source } = this.plan;
    const { values } = db.dialect;
    const write = (run: Key[]): Promise<number> =>
      this.converting.fillRows(session, source, this.pairs, values.among(source.key, run));
    const counts = await this.writing(session, () => allOf(keyRuns(values, keys).map(write)));
    checkCount(
      table,
      counts.reduce((sum, count) => sum + count, 0),
      keys.length,
    );
  }
}

function totalOf(rows: Examined[]): Counts<CellCount> {
  const total = { converted: 0, unchanged: 0, nulls: 0, bytesBefore: 0, bytesAfter: 0, longest: 0 };
  for (const { bytes, counts } of rows) {
    if (!counts) continue;
    for (const name of ['converted', 'unchanged', 'nulls', 'bytesAfter'] as const)
      total[name] += counts[name];
    total.bytesBefore += bytes;
    total.longest = Math.max(total.longest, counts.longest);
  }
  return total;
}

/** For a plan that writes into other columns, which exist. Where the server can convert no cell, it says why, and gives the default step. */
export function serverStep(control: Control, plan: Plan, options: ServerStepOptions): Step<CellCount> {
  const obstacle = serverObstacle(plan);
  if (obstacle) {
    control.inform('ON_SERVER', `No cell is converted on the server, because ${obstacle}.`);
    return options.ownStep(plan);
  }
  const step = new ServerStep(plan, options);
  return (batch, range) => step.take(batch, range);
}
