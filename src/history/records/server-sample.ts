/** What a page leaves in the ledger if the server has filled it by itself, and colcodec has seen none of its values. */
import { KeyReader } from '../../db/reading/key-reader.js';
import { Reader } from '../../db/reading/reader.js';
import { keyId, type Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, sql } from '../../db/sql.js';
import { allOf } from '../../db/statement-queue.js';
import { LARGEST_PAGE } from '../../engine/sizer.js';
import type { Range } from '../../ledger/ranges.js';
import type { Plan } from '../../plan/conversion.js';
import type { ServerPage } from '../../rows/server-step.js';
import { type JobIn, MARKED, storePage } from './keep.js';

/** Where the samples of a page begin: at its start, and then as far apart as the starts of ordinary pages. */
async function sampledSpans(session: Session, { db, source }: Plan, page: ServerPage): Promise<Span[]> {
  const keys = new KeyReader(db.dialect, source);
  const spans: Span[] = [];
  let { after } = page.span;
  for (let left = page.passed; left > LARGEST_PAGE.rows; left -= LARGEST_PAGE.rows) {
    const upto = await keys.keyAt(session, { after, upto: page.span.upto }, LARGEST_PAGE.rows);
    if (!upto) break;
    spans.push({ after, upto });
    after = upto;
  }
  return [...spans, { after, upto: page.span.upto }];
}

/** Records some of the page's rows, as they are stored. */
export async function keepSample(
  session: Session,
  job: JobIn,
  plan: Plan,
  range: Range,
  page: ServerPage,
): Promise<void> {
  const reader = new Reader(plan.db.dialect, {
    ...plan.source,
    columns: plan.pairs.map(({ target }) => target),
    scope: and(plan.source.filter, sql`${plan.pairs[0].target.sql} IS NOT NULL`),
    filter: undefined,
  });
  const budget = { rows: MARKED.perPage, bytes: 2 ** 18 };
  const [first, ...later] = await sampledSpans(session, plan, page);
  const samples = await allOf([
    reader.page(session, first, budget).then(({ rows }) => rows),
    ...later.map((span) => reader.sample(session, budget, span)),
  ]);
  const rows = samples.flat();
  const cells = plan.pairs.flatMap((_, i) =>
    rows.map(({ cells: own }) => (Buffer.isBuffer(own[i]) ? own[i] : 'passed')),
  );
  const facts = {
    span: page.span,
    layouts: [],
    rows: rows.map(({ key }) => keyId(key)),
    cells,
    partial: true,
  };
  await storePage(session, job, range, { facts, kept: [], marksAll: true });
}
