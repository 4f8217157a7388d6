import type { Database, Work } from '../db/database.js';
import type { KeyedIn } from '../db/dialect/dialect.js';
import type { Source } from '../db/reading/reader.js';
import type { Column, Keyed, Table } from '../db/schema.js';
import type { Session } from '../db/session.js';
import type { Sql } from '../db/sql.js';
import { usage } from '../errors.js';
import type { Notice } from '../events.js';
import type { ConvertSpec } from '../ledger/specs.js';
import { makeFit } from '../values/fit.js';
import { Pipeline } from '../values/pipeline.js';
import type { Recipe } from '../values/recipe.js';
import type { MediaTypeReader, ValueStep } from '../values/steps.js';
import { checkHoldsBytes, checkTarget, findColumn, requireColumn } from './checks/columns.js';
import { definitionGuard } from './checks/definition.js';
import { checkFilter } from './checks/filter.js';
import { checkSourceForm, checkTargetForm } from './checks/forms.js';
import { chooseKey, databaseFor, keySpecOf } from './checks/key.js';
import { checkSideEffects } from './checks/side-effects.js';
import { checkCanAdd, checkTransactional, checkWritable, requireTable } from './checks/table.js';
import { intoColumn, typeSpec } from './checks/type.js';
import { type MediaTypeRequest, type MediaTypeTarget, planMediaType } from './media-type.js';

export interface Pair {
  source: Column;
  /** The source itself, in place. */
  target: Column;
  /** Where a row that is read has the target's present value. Undefined if the column is yet to be made. */
  current: number | undefined;
  transform: ValueStep<Buffer | null>;
  fit: ValueStep;
  mediaTypeOf?: MediaTypeReader;
}

export interface Destination extends KeyedIn {
  columns: Column[];
  /** Read each value back, because a trigger or a rule may have changed it. */
  readBack: boolean;
}

/** A checked conversion of some columns of one table. */
export interface Plan {
  db: Database;
  table: Table;
  spec: ConvertSpec;
  pipeline: Pipeline;
  pairs: Pair[];
  /** Reads each pair's source, and then those targets that exist. */
  source: Source;
  destination: Destination;
  mediaTypes?: MediaTypeTarget;
}

export interface PlanRequest extends MediaTypeRequest {
  table: string;
  schema?: string;
  key?: string[];
  column: string[];
  into?: string[];
  type?: string;
  where?: string;
  allowSideEffects?: boolean;
  /** Its writes are safe to repeat, so they need no transaction. */
  repeatable?: boolean;
  /** The columns are taken as they are stored, whether or not they suit the recipe. */
  asStored?: boolean;
}

function pairUp(db: Database, table: Table, recipe: Recipe, request: PlanRequest): Pair[] {
  const { dialect } = db;
  const { column, into, type, asStored } = request;
  if (!into && recipe.jsonPath !== undefined && !asStored)
    throw usage('--json-path needs --into: in place, one field would replace its whole document.');
  if (into && into.length !== column.length)
    throw usage('Give one --into for each --column, in the same order.');
  if (!into && type !== undefined)
    throw usage(
      "--type is for a column that --into makes. To change a column's own type, use colcodec swap.",
    );
  const named = column
    .map((name, i) => {
      const source = requireColumn(dialect, table, name);
      const existing = into ? findColumn(dialect, table, into[i]) : source;
      return {
        source,
        existing,
        target: into ? intoColumn(dialect, table, into[i], recipe, type) : source,
      };
    })
    .sort((a, b) => (a.source.name < b.source.name ? -1 : 1));
  const all = named.flatMap(({ source, target }) => (into ? [source.name, target.name] : [source.name]));
  const twice = all.find((name, i) => all.indexOf(name) !== i);
  if (twice !== undefined)
    throw usage(`The column ${twice} is named twice. To convert in place, leave out --into.`);

  const pipeline = Pipeline.of(recipe);
  let next = named.length;
  return named.map(({ source, existing, target }, i) => {
    if (!into && !(asStored && source.family === 'uuid')) checkHoldsBytes(table, source);
    if (!asStored) {
      checkSourceForm(recipe, { table, column: source });
      checkTargetForm(recipe, { table, column: target });
    }
    const current = into ? existing && next++ : i;
    return {
      source,
      target,
      current,
      transform: pipeline.transform(source, target),
      fit: makeFit(target, dialect.server),
      mediaTypeOf: pipeline.mediaTypeReader(source),
    };
  });
}

function assemble(
  db: Database,
  keyed: Keyed,
  pairs: Pair[],
  spec: ConvertSpec,
  filter: Sql | undefined,
  mediaTypes: MediaTypeTarget | undefined,
): Plan {
  const existing = pairs
    .filter(({ current }) => spec.into && current !== undefined)
    .map(({ target }) => target);
  const pipeline = Pipeline.of(spec.recipe);
  if (mediaTypes?.exists) existing.push(mediaTypes.column);
  return {
    db: databaseFor(db, keyed),
    table: keyed.table,
    spec,
    pipeline,
    pairs,
    mediaTypes,
    source: {
      ...keyed,
      columns: [...pairs.map(({ source }) => source), ...existing],
      filter,
      growth: new Map(pairs.map(({ source }) => [source, pipeline.growth(source)])),
    },
    destination: {
      ...keyed,
      dialect: db.dialect,
      columns: pairs.map(({ target }) => target),
      readBack: false,
    },
  };
}

/** The checks that reading needs. */
export async function planReading(
  db: Database,
  session: Session,
  recipe: Recipe,
  request: PlanRequest,
): Promise<Plan> {
  const table = await requireTable(db.dialect, session, request.table, request.schema);
  const pairs = pairUp(db, table, recipe, request);
  const targets = pairs.map(({ target }) => target.name);
  const keyed = chooseKey(db.dialect, table, request.key, targets);
  const mediaTypes = planMediaType(db.dialect, table, recipe, pairs, request);
  const spec: ConvertSpec = {
    recipe,
    columns: pairs.map(({ source }) => source.name),
    into: request.into && targets,
    type: request.type && typeSpec(pairs[0].target),
    mediaTypeInto: mediaTypes?.column.name,
    where: request.where?.trim(),
    allowSideEffects: request.allowSideEffects || undefined,
    ...keySpecOf(keyed),
  };
  return assemble(db, keyed, pairs, spec, await checkFilter(session, table, request.where), mediaTypes);
}

/** All checks of the table that writing needs. */
export async function planWriting(
  db: Database,
  session: Session,
  recipe: Recipe,
  request: PlanRequest,
): Promise<Plan> {
  const plan = await planReading(db, session, recipe, request);
  const { table, destination } = plan;
  checkWritable(table);
  if (!request.into && !request.repeatable) checkTransactional(table, 'Use --into, or convert it to InnoDB');
  const written = [...destination.columns, ...(plan.mediaTypes ? [plan.mediaTypes.column] : [])];
  for (const column of written) checkTarget(destination, column);
  checkCanAdd(
    table,
    written.filter(({ name }) => !findColumn(db.dialect, table, name)),
  );
  const readBack = await checkSideEffects(db.dialect, session, table, written, request);
  return { ...plan, destination: { ...destination, readBack } };
}

export function addColumnNotice(table: Table, column: string): Notice {
  const cost = {
    instant: 'needs only a brief lock: this server does not rebuild the table',
    rebuild:
      'makes this server rebuild the table, which takes time and as much disk again. Writes go on meanwhile',
    blocking: 'makes this server rebuild the table, and blocks writes until that is done',
  };
  return { code: 'ALTER', message: `Adding ${column} to ${table.name} ${cost[table.addColumnCost]}.` };
}

export const missingTargets = ({ pairs }: Plan): Column[] =>
  pairs.filter(({ current }) => current === undefined).map(({ target }) => target);

export const columnsToAdd = (plan: Plan): Column[] => [
  ...missingTargets(plan),
  ...(plan.mediaTypes?.exists === false ? [plan.mediaTypes.column] : []),
];

/** Checks that the plan's key and columns are still what they were. */
export function guardOf({ db, table, source, pairs, mediaTypes }: Plan, isWritten = true): Work<void> {
  const columns = [source.key, pairs.flatMap((pair) => [pair.source, pair.target]), mediaTypes?.column ?? []];
  return definitionGuard(db.dialect, { table, columns: columns.flat(), isWritten });
}
