import type { Session } from '../db/session.js';
import type { Warning } from '../events.js';
import { addCounts } from '../ledger/counts.js';
import type { Range } from '../ledger/ranges.js';
import type { Arena } from './arena.js';
import type { Sizer } from './sizer.js';
import type { Outcome, Step, Witness } from './step.js';

/** One page is being read, one converted and one written. */
export const PAGES_AT_ONCE = 3;

interface Attempt<Place> {
  step: Step<string, Place>;
  sizer: Sizer;
  /** `PAGES_AT_ONCE` of them. */
  arenas: Arena[];
  careful: boolean;
  readAhead: boolean;
  /** Asked before each further page. */
  mayGoOn(): boolean;
}

function advanced<Place>(
  range: Range<Place>,
  { checkpoint, done, counts = {}, passed }: Outcome<string, Place>,
): Range<Place> {
  const total = addCounts<string>(range.counts, counts);
  return {
    ...range,
    ...checkpoint,
    done,
    passed: range.passed + passed,
    batches: range.batches + 1,
    counts: total,
  };
}

/** Takes a range's next pages in one transaction. The last page's writes may still be on their way at the end. */
export async function takePages<Place>(
  session: Session,
  from: Range<Place>,
  { step, sizer, arenas, careful, readAhead, mayGoOn }: Attempt<Place>,
): Promise<{ range: Range<Place>; warnings: Warning[]; witness?: Witness }> {
  const began = performance.now();
  const spent = { passed: 0, bytes: 0 };
  const hasRoom = (pending = 0): boolean =>
    mayGoOn() && sizer.hasRoom(spent, performance.now() - began, pending);
  const warnings: Warning[][] = [];
  /** For each arena: resolves when no statement needs its memory any more. */
  const inUse: Promise<unknown>[] = [];
  let range = from;
  let witness: Witness | undefined;
  /** The rows of the page that is being read ahead. */
  let promised: number | undefined;

  for (let page = 0; page === 0 || (!range.done && (promised !== undefined || hasRoom())); page++) {
    const [started, trips] = [performance.now(), session.trips.count];
    const [own, next] = [page % PAGES_AT_ONCE, (page + 1) % PAGES_AT_ONCE];
    await inUse[next];
    if (page === 0) arenas[own].reset();
    arenas[next].reset();
    session.allocate = arenas[own].allocate;

    const { rows: suggested, bytes } = sizer.budget;
    const rows = promised ?? suggested;
    promised = readAhead && !careful && hasRoom(rows) ? suggested : undefined;
    const left = range.size - range.passed;
    const ahead = promised === undefined ? undefined : { rows: promised, allocate: arenas[next].allocate };
    const batch = {
      session,
      budget: { rows, bytes, room: sizer.roomAfter(spent), left, ahead },
      careful,
      overlaps: readAhead,
    };
    const outcome = await step(batch, range);
    inUse[own] = session.mark();
    if (outcome.bytes > bytes) promised = undefined;

    sizer.observe(outcome, performance.now() - started, {
      ...session.trips,
      count: session.trips.count - trips,
    });
    spent.passed += outcome.passed;
    spent.bytes += outcome.bytes;
    warnings.push(outcome.warnings ?? []);
    witness = outcome.witness ?? witness;
    range = advanced(range, outcome);
  }
  return { range, warnings: warnings.flat(), witness };
}
