/** An export to a file for each cell. */
import type { Row } from '../../db/cells.js';
import { StartOver } from '../../db/failure.js';
import { Reader } from '../../db/reading/reader.js';
import { runsOf } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { runBatches, type LoopResult } from '../../engine/loop.js';
import { allFindings, pastPage, type Findings, type Step } from '../../engine/step.js';
import type { Problem, Warning } from '../../events.js';
import { extensionOf } from '../../files/folder/extension.js';
import { FolderSink } from '../../files/folder/sink.js';
import type { Context } from '../../jobs/context.js';
import type { Range } from '../../ledger/ranges.js';
import { showKey, warningAt } from '../../rows/warnings.js';
import { isProblem } from '../../values/steps.js';
import { guardOf, textOf, type CellExport, type ExportCount, type ExportSettings } from './plan.js';

/** Each file waits to be flushed, and several can wait together. */
const FILES_AT_ONCE = 32;

interface CellFile {
  row: Row;
  names: string[];
  bytes: Buffer;
  suspects: Warning[];
}

const rejection = (warning: Warning): Findings<ExportCount> => ({
  counts: { rejected: 1 },
  warnings: [warning],
});

export async function exportCells(
  { db, control }: Context,
  plan: CellExport,
  whole: Range,
  settings: ExportSettings,
): Promise<LoopResult<ExportCount>> {
  const { dialect } = db;
  const { template, column, source } = plan;
  let dropsMediaTypes = false;
  const reader = new Reader(dialect, source);
  const sink = await FolderSink.open(template.root, settings);

  async function fileOf(row: Row): Promise<CellFile | Findings<ExportCount>> {
    const {
      results,
      suspects = [],
      mediaTypes: [mediaType] = [],
    } = plan.contents.convert(row.cells.slice(-1));
    const [bytes] = results;
    if (!bytes) return { counts: { nulls: 1 }, warnings: [] };
    const about = (problem: Problem): Warning => warningAt(source, row.key, column.name, problem);
    if (isProblem(bytes)) return rejection(about(bytes));
    const fields = textOf(plan, row);
    if (!Array.isArray(fields)) return rejection(fields);
    const lacking = plan.columns.find((_, i) => !fields[i]);
    if (lacking)
      return rejection(
        about({ code: 'BAD_FILE', message: `${lacking.name} is NULL or empty, so the file has no name` }),
      );
    if (mediaType && !template.hasExtension && !dropsMediaTypes) {
      dropsMediaTypes = true;
      control.inform(
        'FILE',
        'The files lack the media types of the data: URIs. {ext} in the path would show them.',
      );
    }
    const values = fields.map((field) => Buffer.from(field as string, 'latin1').toString());
    return {
      row,
      names: template.fill(values, template.hasExtension ? await extensionOf(bytes, mediaType) : ''),
      bytes,
      suspects: suspects.filter(isProblem).map(about),
    };
  }

  async function put({ row, names, bytes, suspects }: CellFile): Promise<Findings<ExportCount>> {
    const key = Object.entries(showKey(dialect, source.key, row.key)).map(
      ([name, value]) => `${name}=${/^\d+$/.test(value) ? value : JSON.stringify(value)}`,
    );
    const outcome = await sink.put(names, bytes, key.join(' '));
    if (typeof outcome !== 'string') return rejection(warningAt(source, row.key, column.name, outcome));
    return {
      counts: { [outcome === 'written' ? 'exported' : outcome]: 1, bytes: bytes.length },
      warnings: suspects,
    };
  }

  // To repeat this is safe: a row has its own name again, and finds its file already right.
  const step: Step<ExportCount> = async (batch, range) => {
    const page = await reader.page(batch.session, range, batch.budget);
    const all: Findings<ExportCount>[] = [];
    for (const rows of runsOf(page.rows, FILES_AT_ONCE)) {
      const files = await Promise.all(rows.map(fileOf));
      for (const settled of await Promise.allSettled(
        files.map((file) => ('names' in file ? put(file) : file)),
      )) {
        if (settled.status === 'rejected') throw settled.reason;
        all.push(settled.value);
      }
    }
    return { ...pastPage(page), ...allFindings(all) };
  };

  try {
    const result = await runBatches(control, {
      checkpoints: memoryCheckpoints(db, 'read', [whole]),
      step,
      table: source.table.name,
      checkDefinition: guardOf(plan),
    });
    // With a filter, the others may be another export's. A folder that cannot be listed does not undo this one.
    const others =
      result.status === 'done' && !source.filter ? await sink.countOthers(template).catch(() => 0) : 0;
    if (others > 0) {
      const message = `Files that fit ${template.path} but belong to no exported cell: ${others}. They are left, and an import would read them.`;
      control.inform('FILE', message);
    }
    return result;
  } catch (error) {
    // The next snapshot may have other cells, or lack their rows.
    if (error instanceof StartOver) await sink.removeNewFiles();
    throw error;
  } finally {
    sink.close();
  }
}
