import type { Key } from '../../db/schema.js';
import type { Step } from '../../engine/step.js';
import type { Warning } from '../../events.js';
import { Template } from '../../files/folder/template.js';
import type { JobRecord } from '../../jobs/record.js';
import type { RowCount } from '../../ledger/counts.js';
import { cellId, type Reject } from '../../ledger/rejects.js';
import { digestOfRow, type FileCheckpoint } from './checkpoint.js';
import type { PageReader } from './page-reader.js';
import type { ImportPlan, ImportSettings } from './plan.js';
import { storedForms } from './stored-forms.js';
import { RowWriter } from './write.js';

/** A page's rows, its rejects and its checkpoint commit together. A dry run has no `record`, and writes nothing. */
export function importStep(
  plan: ImportPlan,
  pages: PageReader,
  { fresh, settings }: { fresh: boolean; settings: ImportSettings },
  record?: JobRecord,
): Step<RowCount, FileCheckpoint> {
  const { maker, source } = pages;
  const writer = new RowWriter(plan, source.columns, { dryRun: !record, fresh });
  const reconcile = plan.from instanceof Template ? storedForms(plan, maker, settings) : undefined;
  return async (batch, { place = source.start }) => {
    const { session, budget } = batch;
    const { rows, next, last, bytes } = await pages.pageAt(place, budget);
    await reconcile?.(batch, rows);
    const written = await writer.write(batch, rows);

    const [warnings, rejects]: [Warning[], Reject[]] = [[], []];
    for (const row of rows) {
      const fault = row.fault ?? row.suspect;
      if (!fault) continue;
      const warning = maker.warningOf(row, fault);
      warnings.push(warning);
      if (row.fault)
        rejects.push({
          cell: cellId([row.file, String(row.line)], ''),
          key: maker.keyOf(row) ?? [],
          warning,
        });
    }
    await record?.rejects.add(session, rejects);
    const checkpoint: FileCheckpoint = { place: next };
    if (record && written.length > 0) {
      const key = maker.keyOf(written[written.length - 1]) as Key;
      checkpoint.lastWritten = { key, digest: await digestOfRow(session, plan, source.columns, key) };
    }
    return {
      counts: {
        imported: written.length,
        unchanged: rows.length - written.length - rejects.length,
        rejected: rejects.length,
      },
      warnings,
      checkpoint,
      done: last,
      passed: rows.length,
      bytes,
    };
  };
}
