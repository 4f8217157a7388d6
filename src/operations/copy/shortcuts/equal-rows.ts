/**
 * Finds the rows that the target has already, without moving them: each server digests its own, and the digests are
 * compared. No digest is stored, so a change on either side shows, whoever made it.
 */
import type { Work } from '../../../db/database.js';
import type { DigestField } from '../../../db/dialect/bulk.js';
import { inSpan } from '../../../db/reading/keys.js';
import { Reader } from '../../../db/reading/reader.js';
import type { Key, Span } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { and, join, sql, type Sql } from '../../../db/sql.js';
import { allOf } from '../../../db/statement-queue.js';
import { LongPages } from '../../../engine/long-pages.js';
import { pastPage, type Batch } from '../../../engine/step.js';
import type { CopyPlan } from '../plan/plan.js';
import { readAcross, sharesSession } from '../rows.js';
import { digestFields } from './digest-fields.js';
import { Shortcut, type ShortcutPage } from './shortcut.js';

/** Where more of a page's rows than this are left over, reading the whole page is quicker. */
const MOST_OTHERS = 0.5;

type Side = 'source' | 'target';

export class EqualRows {
  private readonly shortcut = new Shortcut();
  /** One digest for a whole page is the quickest, but only where no row of it differs. */
  private expectsEqualPage = true;
  private readonly longPages: LongPages;
  /** Each reads its rows' digests. The source's reads `converted` too. */
  private readonly readers: Record<Side, Reader>;
  /** How many of a source row's cells have a codec and are not NULL. */
  private readonly converted: Sql;

  private constructor(
    private readonly plan: CopyPlan,
    private readonly batchSide: Side,
    private readonly fields: Record<Side, DigestField[]>,
  ) {
    const { source, target, from, to, mappings } = plan;
    const counts = mappings.flatMap(({ recipe, from: column }) =>
      recipe ? sql`CASE WHEN ${column.sql} IS NULL THEN 0 ELSE 1 END` : [],
    );
    this.longPages = new LongPages(
      Math.min(source.dialect.digests.mostBytes, target.dialect.digests.mostBytes),
    );
    this.converted = join([0, ...counts], ' + ');
    this.readers = {
      source: new Reader(source.dialect, {
        ...from,
        columns: [source.dialect.digests.ofRow(fields.source), this.converted],
      }),
      target: new Reader(target.dialect, { ...to, columns: [target.dialect.digests.ofRow(fields.target)] }),
    };
  }

  /** `batchSide` is the database that the batches are on. Undefined if the servers cannot compare this table. */
  static of(plan: CopyPlan, batchSide: Side): EqualRows | undefined {
    const { from, to, mappings } = plan;
    const isInSameOrder = from.key.every((column, i) =>
      mappings.some((mapping) => mapping.origin === column && mapping.to === to.key[i]),
    );
    const fields = isInSameOrder && digestFields(plan);
    return fields ? new EqualRows(plan, batchSide, fields) : undefined;
  }

  /** Undefined if the page is to go the plain way. */
  page(batch: Batch, range: Span): Promise<ShortcutPage | undefined> {
    return this.shortcut.attempt(batch, () =>
      this.on('source', batch, async (session) => {
        const whole = this.expectsEqualPage ? await this.asWhole(session, batch, range) : undefined;
        const page = whole ?? (await this.byRow(session, batch, range));
        this.expectsEqualPage = page?.others.length === 0;
        return page;
      }),
    );
  }

  private async asWhole(session: Session, batch: Batch, range: Span): Promise<ShortcutPage | undefined> {
    const { source, target, from, to } = this.plan;
    const { budget, learn } = this.longPages.next(batch.budget);
    const mostRows = budget.rows;
    const extent = await this.readers.source.extent(session, range, budget);
    const span = this.inTarget(extent.span);
    if (!span) return undefined;
    const hashesRows = source.dialect.digests.mayCutRows && target.dialect.digests.mayCutRows;
    const inSource = source.dialect.digests.ofPage(session, {
      ...{ keyed: from, fields: this.fields.source, mostRows, hashesRows, tally: this.converted },
      condition: and(inSpan(source.dialect, from.key, extent.span), from.filter),
    });
    // A digest may change its session's settings for a while.
    if (sharesSession(this.plan)) await inSource;
    const [own, other] = await allOf([
      inSource,
      this.on('target', batch, (onTarget) =>
        target.dialect.digests.ofPage(onTarget, {
          ...{ keyed: to, fields: this.fields.target, mostRows, hashesRows, tally: sql`0` },
          condition: inSpan(target.dialect, to.key, span),
        }),
      ),
    ]);
    if (own.rows > 0 && (own.digest === undefined || own.digest !== other.digest)) return undefined;
    this.readers.source.passed(range, extent, own.rows);
    learn({ passed: own.rows, bytes: own.bytes });
    const advance = pastPage({ ...extent, passed: extent.count ?? own.rows, bytes: own.bytes });
    return {
      advance,
      findings: { counts: { unchanged: own.rows, converted: own.tally }, warnings: [] },
      others: [],
    };
  }

  private async byRow(session: Session, batch: Batch, range: Span): Promise<ShortcutPage | undefined> {
    const { budget } = batch;
    const page = await this.readers.source.page(session, range, budget);
    const span = this.inTarget(page.span);
    if (!span) return undefined;
    // The target may have rows among them that the source lacks.
    const stored = await this.on('target', batch, (onTarget) =>
      this.readers.target.sample(onTarget, { ...budget, rows: 2 * budget.rows }, span),
    );
    // A digest takes in its row's key.
    const known = new Set(stored.map(({ cells }) => cells[0]?.toString()));
    let converted = 0;
    const others: Key[] = [];
    for (const { key, cells } of page.rows) {
      if (cells[0] === null || !known.has(cells[0].toString())) others.push(key);
      else converted += Number(String(cells[1]));
    }
    if (others.length > MOST_OTHERS * page.rows.length) return undefined;
    const counts = { unchanged: page.rows.length - others.length, converted };
    return { advance: pastPage(page), findings: { counts, warnings: [] }, others };
  }

  /** The same keys as the target spells them. It may sort them otherwise, which makes digests differ and does no harm. */
  private inTarget({ after, upto }: Span): Span | undefined {
    const { source, target, from, mappings } = this.plan;
    const translate = (key: Key): Key =>
      from.key.flatMap((column, i) => {
        const [{ convert, to }] = mappings.filter(({ origin }) => origin === column);
        const value = convert(source.dialect.values.valueOf(column, key[i]));
        return Buffer.isBuffer(value) ? target.dialect.values.keyPartOf(to, value) : [];
      });
    const span = { after: after && translate(after), upto: upto && translate(upto) };
    return Object.values(span).every((key) => !key || key.length === from.key.length) ? span : undefined;
  }

  private on<T>(side: Side, { session }: Batch, work: Work<T>): Promise<T> {
    return side === this.batchSide ? work(session) : readAcross(this.plan, side, session, work);
  }
}
