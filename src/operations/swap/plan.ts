/** The plan of a swap: its parts as the table stands, and the conversion that fills its shadow. */
import type { Database } from '../../db/database.js';
import type { SwapParts } from '../../db/dialect/swapping.js';
import type { Column } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { storedTypesOf } from '../../history/rules/comparable.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { checkTarget, requireColumn } from '../../plan/checks/columns.js';
import { checkTargetForm } from '../../plan/checks/forms.js';
import { chooseKey } from '../../plan/checks/key.js';
import { checkTransactional, requireTable } from '../../plan/checks/table.js';
import { newColumn, typeOf, typeSpec } from '../../plan/checks/type.js';
import { type Plan, type PlanRequest, planWriting } from '../../plan/conversion.js';
import { Pipeline } from '../../values/pipeline.js';
import type { Recipe } from '../../values/recipe.js';
import { fromUtf8 } from '../../values/text.js';

/** The column's default in the new form. Undefined if it has none, and null if it cannot be carried over. */
function convertDefault(
  db: Database,
  recipe: Recipe,
  column: Column,
  shadow: Column,
): string | null | undefined {
  if (typeof column.default !== 'string') return column.default;
  if (column.default === '') return shadow.family === 'uuid' ? null : '';
  // Catalogues show other bytes in ways that differ by release.
  const isPlain = (text: string): boolean => /^[\x20-\x7e]*$/.test(text);
  if (!isPlain(column.default) || column.default.includes('?')) return null;
  const { convert } = Pipeline.of(recipe).into(column, shadow, db.dialect.server);
  const stored = fromUtf8(column)(Buffer.from(column.default));
  const result = Buffer.isBuffer(stored) && convert(stored);
  return Buffer.isBuffer(result) && isPlain(result.toString()) ? result.toString() : null;
}

function shadowOf(db: Database, { recipe, type }: SwapJob['spec'], column: Column, name: string): Column {
  const made = newColumn(db.dialect, name, recipe, type);
  const { nullable, comment, invisible } = column;
  return { ...made, nullable, comment, invisible, default: convertDefault(db, recipe, column, made) };
}

/** What a swap records of its column and key, to notice when someone alters them. */
export const definitionOf = (column: Column, key: Column[]): string =>
  [column, ...key].map((each) => `${each.name} ${typeOf(each).replaceAll('utf8mb3', 'utf8')}`).join(', ');

/** The checks of a swap that has no job yet. Its spec is that of a conversion in place. */
export async function planSwap(
  db: Database,
  session: Session,
  recipe: Recipe,
  { type, ...request }: PlanRequest & { type?: string },
): Promise<Plan & { spec: SwapJob['spec'] }> {
  const shadow = newColumn(db.dialect, 'colcodec_next_new', recipe, type);
  const named = { ...shadow, name: `${request.column[0]}, once swapped,` };
  checkTargetForm(recipe, { table: { name: request.table }, column: named });
  const plan = await planWriting(db, session, recipe, { ...request, type, into: [shadow.name] });
  const [{ source: column }] = plan.pairs;
  checkTransactional(plan.table, 'Convert it to InnoDB');
  checkTarget(plan.source, column);
  return {
    ...plan,
    spec: {
      ...plan.spec,
      into: undefined,
      type: type && typeSpec(shadow),
      nullable: column.nullable,
      spelling: storedTypesOf(plan),
      marked: true,
      definition: definitionOf(column, plan.source.key),
    },
  };
}

/** The parts of a swap, as its table stands now. */
export async function swapPartsOf(
  db: Database,
  session: Session,
  job: Pick<SwapJob, 'id' | 'table' | 'spec'>,
): Promise<SwapParts> {
  const { spec } = job;
  const table = await requireTable(db.dialect, session, job.table.name, job.table.schema);
  const names = namesOfSwap(job);
  const column = { ...requireColumn(db.dialect, table, spec.columns[0]), nullable: spec.nullable };
  const columns = {
    target: chooseKey(db.dialect, table, spec.key, [column.name]),
    column,
    shadow: shadowOf(db, spec, column, names.shadow),
    names,
  };
  return { ...columns, indexes: await db.dialect.swapping.twins.list(session, columns) };
}

/** The conversion into a swap's shadow column. */
export function planBackfill(db: Database, session: Session, job: SwapJob): Promise<Plan> {
  const { recipe, columns, key, allowSideEffects } = job.spec;
  return planWriting(db, session, recipe, {
    table: job.table.name,
    schema: job.table.schema,
    column: columns,
    into: [namesOfSwap(job).shadow],
    key,
    allowSideEffects,
    mediaTypeInto: job.spec.mediaTypeInto,
    follows: !job.spec.keepsMediaTypes,
  });
}
