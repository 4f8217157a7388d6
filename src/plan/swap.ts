import type { Database } from '../db/database.js';
import type { SwapParts } from '../db/swapping.js';
import type { Column, Keyed } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { ColcodecError } from '../errors.js';
import type { Notice } from '../events.js';
import type { JobOf } from '../ledger/jobs.js';
import type { Recipe } from '../values/recipe.js';
import { UTF8 } from '../codec/charsets.js';
import { checkTarget, requireColumn } from './checks/columns.js';
import { checkKeyUnchanged, chooseKey } from './checks/key.js';
import { checkTransactional, requireTable } from './checks/table.js';
import { addColumnNotice, planWriting, type Plan, type PlanRequest } from './conversion.js';
import { resultFamily } from './recipe.js';
import { charsetOf, makeTransform, recode } from '../values/transform.js';

export function swapNames(job: number | string): { shadow: string; old: string; log: string } {
  return { shadow: `colcodec_${job}_new`, old: `colcodec_${job}_old`, log: `colcodec_${job}_changes` };
}

/** The column's default in the new form. Undefined if it has none, and null if it cannot be carried over. */
function convertDefault(recipe: Recipe, column: Column, shadow: Column): string | null | undefined {
  if (typeof column.default !== 'string' || column.default === '') return column.default;
  // Catalogues show other bytes in ways that differ by release.
  const isPlain = (text: string): boolean => /^[\x20-\x7e]*$/.test(text);
  if (!isPlain(column.default) || column.default.includes('?')) return null;
  const stored = recode(Buffer.from(column.default), UTF8, charsetOf(column) ?? UTF8);
  const result = Buffer.isBuffer(stored) && makeTransform(recipe, column, shadow)(stored);
  return Buffer.isBuffer(result) && isPlain(result.toString()) ? result.toString() : null;
}

function shadowOf(db: Database, recipe: Recipe, column: Column, name: string): Column {
  const roomy = db.dialect.ddl.roomyColumn(name, resultFamily(recipe));
  const { nullable, comment, invisible } = column;
  return { ...roomy, nullable, comment, invisible, default: convertDefault(recipe, column, roomy) };
}

export async function checkDependents(
  db: Database,
  session: Session,
  target: Keyed,
  recipe: Recipe,
  column: Column,
): Promise<void> {
  const dependents = await db.dialect.swapping.dependents(session, target, column);
  const shadow = shadowOf(db, recipe, column, column.name);
  // Where NOT NULL costs a rebuild, a BLOB cannot have a default either.
  if (shadow.default === null || (shadow.default && db.dialect.swapping.rebuildsForNotNull))
    dependents.push('its default');
  if (dependents.length === 0) return;
  throw new ColcodecError(
    'UNSUPPORTED',
    `These depend on ${target.table.name}.${column.name} and cannot be carried over: ${dependents.join(', ')}. Drop them, swap, and make them again for the new type.`,
  );
}

/** The checks of a swap that has no job yet. Its spec is that of a conversion in place. */
export async function planSwap(
  db: Database,
  session: Session,
  recipe: Recipe,
  request: PlanRequest,
): Promise<Plan> {
  const plan = await planWriting(db, session, recipe, { ...request, into: [swapNames('next').shadow] });
  checkTransactional(plan.table, 'Convert it to InnoDB');
  checkTarget(plan.source, plan.pairs[0].source);
  return { ...plan, spec: { ...plan.spec, into: undefined } };
}

export function alterNotices({ db, table, pairs }: Plan): Notice[] {
  const notices = [addColumnNotice(table, 'the shadow column')];
  if (!pairs[0].source.nullable && db.dialect.swapping.rebuildsForNotNull) {
    const message = `${pairs[0].source.name} is NOT NULL, so swap complete rebuilds ${table.name} in the same way before the exchange and again after it. In between, the column accepts NULL.`;
    notices.push({ code: 'ALTER', message });
  }
  return notices;
}

/** The parts of a swap, as its table stands now. */
export async function swapPartsOf(
  db: Database,
  session: Session,
  { id, table: { name, schema }, spec }: JobOf<'swap'>,
): Promise<SwapParts> {
  const table = await requireTable(db.dialect, session, name, schema);
  const names = swapNames(id);
  const column = { ...requireColumn(db.dialect, table, spec.columns[0]), nullable: spec.nullable };
  return {
    target: chooseKey(db.dialect, table, spec.key),
    column,
    shadow: shadowOf(db, spec.recipe, column, names.shadow),
    oldName: names.old,
    log: names.log,
  };
}

/** The conversion into a swap's shadow column, which must be there, with its triggers. */
export async function planBackfill(
  db: Database,
  session: Session,
  job: JobOf<'swap'>,
): Promise<{ plan: Plan; parts: SwapParts }> {
  const { recipe, columns, key, allowSideEffects } = job.spec;
  const parts = await swapPartsOf(db, session, job);
  const plan = await planWriting(db, session, recipe, {
    table: job.table.name,
    schema: job.table.schema,
    column: columns,
    into: [parts.shadow.name],
    key,
    allowSideEffects,
  });
  checkKeyUnchanged(plan.source, job);
  if (plan.pairs[0].current === undefined || !(await db.dialect.swapping.isCapturing(session, parts))) {
    throw new ColcodecError(
      'JOB_CONFLICT',
      `The shadow column or a trigger of job ${job.id} is gone, so it may have missed writes. Abort it, and start again.`,
    );
  }
  return { plan, parts };
}
