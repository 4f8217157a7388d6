/** Reading whole tables that have no key. */
import type { Budget } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import { EndedEarly, type Control } from '../../engine/control.js';
import { pageWithin } from '../../engine/sizer.js';
import type { CopyPlan } from './plan/plan.js';
import type { RowDigest } from './row-digest.js';
import { convertRows, type CopiedRow } from './rows.js';

const budgetOf = ({ settings }: Control): Budget =>
  pageWithin({ rows: settings.batchRows, bytes: settings.batchBytes });

/** The source's rows, a page at a time. A row's key is its number in the order of reading, from 1. */
export async function* scanSource(
  session: Session,
  control: Control,
  plan: CopyPlan,
): AsyncGenerator<CopiedRow[]> {
  const { table, filter } = plan.from;
  const columns = plan.mappings.map(({ from }) => from);
  let rows = 0;
  for await (const page of plan.source.dialect.copying.scan(
    session,
    { table, columns, filter },
    budgetOf(control),
  )) {
    if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
    yield convertRows(
      plan,
      page.map((cells) => ({ key: [String(++rows)], cells })),
    );
    control.settings.onProgress?.({ table: table.name, rows, total: Math.max(rows, table.estimatedRows) });
  }
}

/** Takes the target's rows away from a digest of the source's. */
export async function subtractTarget(
  session: Session,
  control: Control,
  plan: CopyPlan,
  digest: RowDigest,
): Promise<void> {
  const scan = { table: plan.to.table, columns: plan.mappings.map(({ to }) => to) };
  for await (const page of plan.target.dialect.copying.scan(session, scan, budgetOf(control)))
    digest.add(page, -1);
}
