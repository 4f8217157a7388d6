import type { Row } from '../db/cells.js';
import type { Database } from '../db/database.js';
import type { Reader } from '../db/reading/reader.js';
import { memoryCheckpoints } from '../engine/checkpoints.js';
import { orEarlyEnd, type Control } from '../engine/control.js';
import { runBatches, type LoopResult } from '../engine/loop.js';
import { splitKeys } from '../engine/split.js';
import { outcomeOf, type Batch, type Findings } from '../engine/step.js';

/** Shows every row to `inspect`, batch by batch, in read-only transactions. */
export async function readAll(
  control: Control,
  db: Database,
  reader: Reader,
  inspect: (rows: Row[], batch: Batch) => Findings | Promise<Findings>,
): Promise<LoopResult> {
  const result = await orEarlyEnd(async () =>
    runBatches(control, {
      checkpoints: memoryCheckpoints(db, 'read', await splitKeys(db, reader, control)),
      table: reader.source.table.name,
      async step(batch) {
        const page = await reader.page(batch.session, batch.range, batch.budget);
        return outcomeOf(page, await inspect(page.rows, batch));
      },
    }),
  );
  return typeof result === 'string' ? { status: result, counts: {} } : result;
}
