/** Takes all rows of a table through the loop, to look at them or to pass them on. */
import { grownGroups, growthOfRows, type Growth, type Row } from '../db/cells.js';
import type { Database } from '../db/database.js';
import type { Scan } from '../db/dialect/copying.js';
import type { Reader } from '../db/reading/reader.js';
import type { Span } from '../db/schema.js';
import { memoryCheckpoints } from '../engine/checkpoints.js';
import { orEarlyEnd, type Control } from '../engine/control.js';
import { runBatches, runInTransaction, type LoopResult } from '../engine/loop.js';
import type { OpenTransaction } from '../engine/pacer.js';
import { pageWithin } from '../engine/sizer.js';
import { splitKeys } from '../engine/split.js';
import { pastPage, type Batch, type Findings, type Outcome, type Step } from '../engine/step.js';
import type { Counts } from '../ledger/counts.js';

/**
 * Shows every row to `inspect`, batch by batch, in read-only transactions. A page for which `shortcut` has an outcome is
 * not read.
 */
export async function readAll<Name extends string>(
  control: Control,
  db: Database,
  reader: Reader,
  inspect: (rows: Row[], batch: Batch) => Findings<Name> | Promise<Findings<Name>>,
  shortcut?: (batch: Batch, range: Span) => Promise<Outcome<Name> | undefined>,
): Promise<LoopResult<Name>> {
  const result = await orEarlyEnd(async () =>
    runBatches(control, {
      checkpoints: memoryCheckpoints(db, 'read', await splitKeys(db, reader, control)),
      table: reader.source.table.name,
      async step(batch, range) {
        const outcome = await shortcut?.(batch, range);
        if (outcome) return outcome;
        const page = await reader.page(batch.session, range, batch.budget);
        return { ...pastPage(page), ...(await inspect(page.rows, batch)) };
      },
    }),
  );
  return typeof result === 'string' ? { status: result, counts: {}, passed: 0 } : result;
}

export type KeylessSource = OpenTransaction & Scan & { growth?: Growth };

/** Well over the longest wait between two batches of a transaction. */
const ONE_PAUSE_SECONDS = 60;

/** A server that streams its rows hears nothing from their reader until the end, so for it the pauses add up. */
const ALL_PAUSES_SECONDS = 24 * 3600;

/**
 * The same for a table or view without a key, which is read in the one transaction `from`. A row's key is its number in
 * the order of reading, from 1. `into` is the transaction that the rows are written in, if they are.
 */
export async function scanAll<Name extends string>(
  control: Control,
  { from, into, quiet }: { from: KeylessSource; into?: OpenTransaction; quiet?: boolean },
  inspect: (rows: Row[], batch: Batch) => Partial<Findings<Name>> | Promise<Partial<Findings<Name>>>,
): Promise<Counts<Name>> {
  const { batchRows, batchBytes } = control.settings;
  const { copying } = from.db.dialect;
  from.session.outlastsTimeLimit = true;
  const budget = pageWithin({ rows: batchRows, bytes: batchBytes });
  const growthOf = growthOfRows(from.columns, from.growth);
  const pages = (async function* () {
    let passed = 0;
    for await (const page of copying.scan(from.session, from, budget))
      yield* grownGroups(
        page.map((cells) => ({ key: [String(++passed)], cells })),
        budget.bytes,
        growthOf,
      );
  })();
  const step: Step<Name, unknown> = async (batch) => {
    const next = await pages.next();
    if (next.done) return { checkpoint: {}, done: true, passed: 0, bytes: 0 };
    const { rows, bytes } = next.value;
    return { ...(await inspect(rows, batch)), checkpoint: {}, done: false, passed: rows.length, bytes };
  };
  const { scanHoldsSession } = copying;
  const host = into ?? { ...from, isStreaming: scanHoldsSession };
  const isOneServer = host.db.dialect.server.identity === from.db.dialect.server.identity;
  const within = { ...host, ownLoad: Number(scanHoldsSession && isOneServer) };
  const progress = !quiet && { table: from.table.name, estimatedRows: from.table.estimatedRows };
  const read = (): Promise<Counts<Name>> =>
    runInTransaction(control, within, {}, { step, ...progress }).finally(() => pages.return(undefined));
  if (!control.isPaced) return read();
  const readAndWrite = into
    ? () => into.db.dialect.monitor.allowingPauses(into.session, ONE_PAUSE_SECONDS, read)
    : read;
  return from.db.dialect.monitor.allowingPauses(
    from.session,
    scanHoldsSession ? ALL_PAUSES_SECONDS : ONE_PAUSE_SECONDS,
    readAndWrite,
  );
}
