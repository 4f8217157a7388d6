/**
 * Finds the target's rows that the source does not have. Only keys are read. Quick comparisons rule out most rows, and
 * may miss some where the two sides sort differently; a row counts as extra only after a look-up of its own key.
 */
import type { Cell, Row } from '../../../db/cells.js';
import { Reader } from '../../../db/reading/reader.js';
import { isPlainInteger, keyId, type Column, type Key, type Span } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { and, raw, sql, type Sql } from '../../../db/sql.js';
import { isolate } from '../../../engine/isolate.js';
import { pastPage, type Advance, type Batch } from '../../../engine/step.js';
import { canonical } from '../../../values/canonical.js';
import { keyMappings, type KeyMapping } from '../plan/key-mapping.js';
import type { CopyPlan } from '../plan/plan.js';
import { readAcross, sharesSession } from '../rows.js';

export interface ExtraPage extends Advance {
  /** The target's keys. */
  extra: Key[];
}

/** A target row with its key's values as the source would have them, unless it cannot. */
interface Candidate {
  key: Key;
  values?: Buffer[];
}

/** Integer keys that one statement lists. */
const LISTED_KEYS = 20_000;

/** The keys of `ids` that `others` lacks. If the two are not in rising order, there are more. */
function unmatched(ids: string[], others: string[]): Key[] {
  const keys: Key[] = [];
  let at = 0;
  for (const id of ids) {
    while (others[at] !== id && Number(others[at]) < Number(id)) at++;
    if (others[at] === id) at++;
    else keys.push([id]);
  }
  return keys;
}

export class ExtraRows {
  private readonly keys: KeyMapping[];
  private readonly inTarget: Reader;
  private readonly inSource: Reader;

  constructor(
    private readonly plan: CopyPlan,
    private readonly mostRows: number,
  ) {
    this.keys = keyMappings(plan);
    this.inTarget = new Reader(plan.target.dialect, { ...plan.to, columns: this.keys.map(({ to }) => to) });
    this.inSource = new Reader(plan.source.dialect, {
      ...plan.from,
      columns: this.keys.map(({ from }) => from),
    });
  }

  /** The extra rows among the target's next keys. `batch` is on the target. */
  page(batch: Batch, range: Span): Promise<ExtraPage> {
    const [{ origin, to }, ...more] = this.keys;
    return more.length === 0 && isPlainInteger(origin) && isPlainInteger(to)
      ? this.pageOfIntegers(batch, range)
      : this.pageOfAny(batch, range);
  }

  /** Those of the keys that the target has and the source has not. */
  async among(batch: Batch, keys: Key[]): Promise<Key[]> {
    const rows: Row[] = [];
    await this.inTarget.visit(batch.session, keys, batch.budget.bytes, (row) => rows.push(row));
    if (rows.length === 0) return [];
    return readAcross(this.plan, 'source', batch.session, (own) =>
      this.lookUp(own, batch, this.candidates(rows)),
    );
  }

  /** Each server sends its next keys as one string, and mostly the two are equal. */
  private async pageOfIntegers(batch: Batch, range: Span): Promise<ExtraPage> {
    const { source, target, from, to } = this.plan;
    const { session } = batch;
    const limit = Math.min(LISTED_KEYS, this.mostRows);
    const beyond = ({ sql: id }: Column): Sql | null => range.after && sql`${id} > ${raw(range.after[0])}`;
    const listing = target.dialect.copying.listKeys(session, to, and(beyond(to.key[0])), limit);
    if (sharesSession(this.plan)) await listing;
    const otherListing = readAcross(this.plan, 'source', session, (own) =>
      source.dialect.copying.listKeys(own, from, and(beyond(from.key[0]), from.filter), limit),
    );
    await Promise.allSettled([listing, otherListing]);
    const [own, other] = [await listing, await otherListing];
    if (own.last === undefined) return { extra: [], checkpoint: {}, done: true, passed: 0, bytes: 0 };
    if (own.text === other.text)
      return {
        extra: [],
        checkpoint: { after: [own.last] },
        done: own.count < limit,
        passed: own.count,
        bytes: 0,
      };

    // The page ends where the first of the two lists does.
    const end =
      other.last !== undefined && other.count === limit && BigInt(other.last) < BigInt(own.last)
        ? other.last
        : own.last;
    const all = own.text.split(',');
    const ids = end === own.last ? all : all.filter((id) => BigInt(id) <= BigInt(end));
    const extra = await this.among(batch, unmatched(ids, other.text.split(',')));
    return {
      extra,
      checkpoint: { after: [end] },
      done: end === own.last && own.count < limit,
      passed: ids.length,
      bytes: 0,
    };
  }

  private async pageOfAny(batch: Batch, range: Span): Promise<ExtraPage> {
    const { session, budget, careful } = batch;
    const page = await this.inTarget.page(session, range, budget);
    const candidates = this.candidates(page.rows);
    const extra = await readAcross(this.plan, 'source', session, async (own) => {
      // Where both sides sort alike, the source's rows between the same two keys are the same rows.
      const [first, final] = [candidates[0]?.values, candidates.at(-1)?.values];
      const between =
        first && final && !careful
          ? await this.inSource.page(
              own,
              { after: this.sourceKey(first), upto: this.sourceKey(final) },
              budget,
            )
          : undefined;
      const seen = new Set(between?.rows.map(({ cells }) => this.exactKey(cells)));
      return this.lookUp(
        own,
        batch,
        candidates.filter(({ values }) => !values || !seen.has(this.exactKey(values))),
      );
    });
    return { extra, ...pastPage(page) };
  }

  private async lookUp(
    session: Session,
    { careful, budget }: Batch,
    candidates: Candidate[],
  ): Promise<Key[]> {
    const { source, from } = this.plan;
    const present = new Set<string>();
    const find = (reader: Reader, some: Buffer[][]): Promise<void> => {
      const keys = some.map((values) => this.sourceKey(values));
      return reader.visit(session, keys, budget.bytes, ({ cells }) => present.add(this.exactKey(cells)));
    };
    const possible = candidates.flatMap(({ values }) => (values ? [values] : []));
    // A key that the source's type cannot hold makes the look-up fail, and is not there.
    const refused = await isolate({ session, careful }, from.table, possible, (some) =>
      find(this.inSource, some),
    );
    // It may be the filter that failed, on a row that is there. That row must stay.
    const unfiltered = new Reader(source.dialect, { ...this.inSource.source, filter: undefined });
    await isolate({ session, careful }, from.table, [...refused.keys()], (some) => find(unfiltered, some));
    return candidates
      .filter(({ values }) => !values || !present.has(this.exactKey(values)))
      .map(({ key }) => key);
  }

  private candidates(rows: Row[]): Candidate[] {
    return rows.map(({ key, cells }) => {
      const values = cells.map((cell, i) => this.keys[i].back(cell as Buffer));
      return { key, values: values.every((value) => Buffer.isBuffer(value)) ? values : undefined };
    });
  }

  private sourceKey(values: Buffer[]): Key {
    return this.keys.map(({ origin }, i) => this.plan.source.dialect.values.keyPartOf(origin, values[i]));
  }

  /** Equal only for the same key, whatever the source's collation takes for equal. */
  private exactKey(cells: Cell[]): string {
    return keyId(this.keys.map(({ from }, i) => canonical(from, cells[i] as Buffer)));
  }
}
