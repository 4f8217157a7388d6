/** Finds the key at which a mixed column changes form, as when an application began to encode its values. */
import type { Dialect } from '../../db/dialect/dialect.js';
import { type Source, Reader } from '../../db/reading/reader.js';
import type { Key, Column } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { showKey } from '../../rows/warnings.js';
import { charsetOf, asNarrow } from '../../values/text.js';
import { isEncoded, classify } from './classify.js';

export interface FormChange {
  /** Whether the encoded values are those after the change. */
  isEncodedAfter: boolean;
  /** The last row of the one form and the first of the other. Any value between them could be of either. */
  lastKey: Record<string, string>;
  firstKey: Record<string, string>;
}

/** Sampled values of one form that follow each other. */
interface Run {
  isEncoded: boolean;
  count: number;
  first: Key;
  last: Key;
}

/** With more runs than this in one range, the forms are interleaved. */
const MOST_RUNS = 50;
/** This share of the values on each side must have that side's form. */
const AGREEING = 0.95;
const PROBE = { rows: 100, bytes: 2 ** 20 };

/** One column's runs. */
export class FormRuns {
  private readonly byRange = new Map<number, Run[]>();

  /** Each range's values come in the order of their keys. */
  add(range: number, key: Key, isEncoded: boolean | undefined): void {
    const runs = this.byRange.get(range) ?? [];
    this.byRange.set(range, runs);
    const latest = runs.at(-1);
    if (isEncoded === undefined || runs.length > MOST_RUNS) return;
    if (latest?.isEncoded === isEncoded) Object.assign(latest, { count: latest.count + 1, last: key });
    else runs.push({ isEncoded, count: 1, first: key, last: key });
  }

  /** The two runs between which the form changes, if it does so just once. */
  get border(): [Run, Run] | undefined {
    const ranges = [...this.byRange].sort(([a], [b]) => a - b).map(([, runs]) => runs);
    if (ranges.some(({ length }) => length > MOST_RUNS)) return undefined;
    const runs = ranges.flat();
    const countOf = (some: Run[]): number => some.reduce((sum, { count }) => sum + count, 0);
    const agreement = (side: Run[], { isEncoded }: Run): number =>
      countOf(side.filter((run) => run.isEncoded === isEncoded)) / countOf(side);
    const [best] = runs
      .flatMap((run, at) =>
        at > 0 && run.isEncoded !== runs[at - 1].isEncoded
          ? {
              at,
              score: Math.min(agreement(runs.slice(0, at), runs[at - 1]), agreement(runs.slice(at), run)),
            }
          : [],
      )
      .sort((a, b) => b.score - a.score);
    return best?.score >= AGREEING ? [runs[best.at - 1], runs[best.at]] : undefined;
  }
}

/** Narrows the gap between the sampled rows down by halves. `source` reads just that column. */
export async function findFormChange(
  session: Session,
  dialect: Dialect,
  source: Source,
  [before, after]: [Run, Run],
): Promise<FormChange> {
  const reader = new Reader(dialect, source);
  const charset = charsetOf(source.columns[0] as Column);
  let [last, first] = [before.last, after.first];

  /** Moves the two ends by the rows that follow `start`. Returns whether either has moved. */
  async function probe(start: Key): Promise<boolean> {
    const earlier = JSON.stringify([last, first]);
    for (const {
      key,
      cells: [cell],
    } of (await reader.page(session, { after: start, upto: first }, PROBE)).rows) {
      const form =
        Buffer.isBuffer(cell) && cell.length > 0
          ? isEncoded(asNarrow(cell, charset), classify(cell, charset))
          : undefined;
      if (form === before.isEncoded) last = key;
      if (form !== after.isEncoded) continue;
      first = key;
      break;
    }
    return JSON.stringify([last, first]) !== earlier;
  }

  for (let hasMoved = true; hasMoved;) {
    const gap = { after: last, upto: first };
    const rows = await reader.count(session, gap);
    const middle = rows > PROBE.rows && (await reader.keyAt(session, gap, rows >> 1));
    hasMoved = (middle && (await probe(middle))) || (await probe(last));
  }
  const [lastKey, firstKey] = [last, first].map((key) => showKey(dialect, source.key, key));
  return { isEncodedAfter: after.isEncoded, lastKey, firstKey };
}
