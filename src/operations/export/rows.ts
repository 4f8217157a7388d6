/** An export to one file of rows. */
import { constants } from 'node:buffer';
import type { Row } from '../../db/cells.js';
import { StartOver } from '../../db/failure.js';
import { Reader } from '../../db/reading/reader.js';
import { runsOf } from '../../db/sql.js';
import { memoryCheckpoints, type CheckpointStore } from '../../engine/checkpoints.js';
import { runBatches, type LoopResult } from '../../engine/loop.js';
import { pastPage, type Step } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import type { Problem, Warning } from '../../events.js';
import { FlatWriter } from '../../files/csv/flat-writer.js';
import { HeldText } from '../../files/held-text.js';
import { STANDARD_STREAM } from '../../files/location.js';
import { rowFormat, type TextRow } from '../../files/row-format.js';
import { openRowSink } from '../../files/row-sink.js';
import type { Context } from '../../jobs/context.js';
import { addCounts } from '../../ledger/counts.js';
import type { Range } from '../../ledger/ranges.js';
import { warningAt } from '../../rows/warnings.js';
import { guardOf, textOf, type ExportCount, type ExportSettings, type RowExport } from './plan.js';

/** The strings of a few rows die young, and cost little to collect. */
const ROWS_AT_ONCE = 200;

/** Half of Node's longest string leaves room for quoting. */
const LONGEST_ROW = Math.floor(constants.MAX_STRING_LENGTH / 2);
const TOO_LARGE: Problem = {
  code: 'TOO_LARGE',
  message: `the row's text is over ${LONGEST_ROW} bytes; export a file for each cell`,
};

/** Adds a warning for each row that it leaves out. */
function textRows(plan: RowExport, rows: Row[], warnings: Warning[]): TextRow[] {
  const texts: TextRow[] = [];
  for (const row of rows) {
    const fields = textOf(plan, row);
    if (!Array.isArray(fields)) warnings.push(fields);
    else if (fields.reduce((sum, field) => sum + (field?.length ?? 0), 0) <= LONGEST_ROW) texts.push(fields);
    else warnings.push(warningAt(plan.source, row.key, undefined, TOO_LARGE));
  }
  return texts;
}

export async function exportRows(
  { db, control }: Context,
  plan: RowExport,
  whole: Range,
  settings: ExportSettings,
): Promise<LoopResult<ExportCount>> {
  const { escapeFormulas = true, overwrite } = settings;
  const format = rowFormat(plan.file.format, plan.columns, { escapeFormulas });
  const flatWriter = FlatWriter.of(plan.file.format, plan.columns, plan.recipe);
  const reader = new Reader(db.dialect, { ...plan.source, prefersFlat: flatWriter !== undefined });
  const sink = await openRowSink(plan.file, { overwrite });
  // One batch's text is written while the next one's is made.
  let [held, sent] = [new HeldText(), new HeldText()];
  let sending = Promise.resolve();

  const step: Step<ExportCount> = async (batch, range) => {
    const page = await reader.page(batch.session, range, batch.budget);
    const { flat } = page;
    const warnings: Warning[] = [];
    let bytes = 0;
    function add(text: string | Buffer): void {
      held.add(text);
      bytes += text.length;
    }
    for (const run of runsOf(page.rows, ROWS_AT_ONCE)) add(format.spell(textRows(plan, run, warnings)));
    if (flat)
      flatWriter?.write(flat, add, (i) => add(format.spell(textRows(plan, [flat.rowAt(i)], warnings))));
    const rejected = warnings.length;
    const counts = {
      [sink.compares ? 'unchanged' : 'exported']: (flat?.rows.count ?? page.rows.length) - rejected,
      rejected,
      bytes,
    };
    return { ...pastPage(page), counts, warnings };
  };

  async function send(text: HeldText): Promise<void> {
    for (const bytes of text.take()) await sink.write(bytes);
  }

  // A batch's text leaves after its transaction: a retry then repeats nothing, and a slow reader holds no lock.
  const store = memoryCheckpoints(db, 'read', [whole]);
  const checkpoints: CheckpointStore = {
    ...store,
    async advance(no, work) {
      // Anything still held is from an attempt that failed.
      held.take();
      const next = await store.advance(no, work);
      await sending;
      [held, sent] = [sent, held];
      sending = send(sent);
      // A failure is thrown where this is next waited for.
      sending.catch(() => {});
      return next;
    },
  };

  try {
    await sink.write(Buffer.from(format.header, 'latin1'));
    const result = await runBatches(control, {
      checkpoints,
      step,
      table: plan.source.table.name,
      checkDefinition: guardOf(plan),
      severalPages: true,
      readAhead: true,
    });
    await sending;
    if (result.status === 'done') await sink.finish();
    return { ...result, counts: addCounts(result.counts, { bytes: format.header.length }) };
  } catch (error) {
    if (!(error instanceof StartOver) || plan.file.path !== STANDARD_STREAM) throw error;
    throw new ColcodecError(
      'CONNECTION',
      `${error.message} The rows on standard output cannot be taken back, and are incomplete. Run the export again.`,
    );
  } finally {
    await sending.catch(() => {});
    await sink.close();
  }
}
