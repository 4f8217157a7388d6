/** Everything that `import` reads before it writes. */
import { EndedEarly } from '../../engine/control.js';
import { Template } from '../../files/folder/template.js';
import type { Note } from '../../files/source.js';
import { checkNotConverting } from '../../history/rules/loads.js';
import type { Context } from '../../jobs/context.js';
import type { Ledger } from '../../ledger/ledger.js';
import { publishedLedger } from '../../plan/checks/published.js';
import { makeRecipe } from '../../plan/recipe.js';
import { Pipeline } from '../../values/pipeline.js';
import { checkLooksLikeBase64 } from './check-codec.js';
import { openSource } from './open-source.js';
import { PageReader } from './page-reader.js';
import { planImport, type ImportPlan, type ImportSettings } from './plan.js';

export interface CheckedImport {
  ledger: Ledger;
  plan: ImportPlan;
  pages: PageReader;
}

/** `opened` hears of the source as soon as it is open, since it must be closed whatever follows. */
export async function checkImport(
  context: Context,
  settings: ImportSettings,
  opened: PageReader[],
): Promise<CheckedImport> {
  const noted = new Set<string>();
  const note: Note = (topic, message) => {
    if (!noted.has(topic)) context.control.inform('FILE', message);
    noted.add(topic);
  };
  const plan = await context.read((session) => planImport(context.db, session, settings, note));
  const source = await openSource(plan, settings, note).catch((error: unknown) => {
    throw settings.signal?.aborted ? new EndedEarly('interrupted') : error;
  });
  const pages = new PageReader(plan, source);
  opened.push(pages);
  if (!(plan.from instanceof Template) && settings.codec === undefined) await checkLooksLikeBase64(source);

  const { table } = plan.target;
  const ledger = await context.findLedger(table.schema, table);
  if (settings.encode) {
    const { name } = source.columns[source.columns.length - 1];
    checkNotConverting(
      await context.jobsOn(ledger, table),
      name,
      Pipeline.of(makeRecipe('encode', settings)),
    );
  }
  context.control.announce(await context.read((session) => publishedLedger(session, ledger)));
  return { ledger, plan, pages };
}
