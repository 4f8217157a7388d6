/** One table of a job, checked against both databases. */
import type { TargetFacts } from '../../../db/dialect/copying.js';
import type { KeyedIn } from '../../../db/dialect/dialect.js';
import type { Source } from '../../../db/reading/reader.js';
import { sameTable, type Column, type ForeignKey, type Keyed } from '../../../db/schema.js';
import { unsupported } from '../../../errors.js';
import type { Notice } from '../../../events.js';
import { digest } from '../../../ledger/rejects.js';
import { checkCanAdd } from '../../../plan/checks/table.js';
import type { CopyJob, SourceRecord } from '../kind.js';
import { planCursor, type Cursor } from './cursor.js';
import type { Described } from './described-ahead.js';
import { designTable, madeComment } from './design.js';
import { type DroppedUnique, findDroppedUniques } from './dropped-uniques.js';
import { keyMappings } from './key-mapping.js';
import { mapColumns, type ColumnMapping } from './mappings.js';
import { chooseMode } from './mode.js';
import {
  addedColumns,
  adviceOn,
  afterChanges,
  findSchemaChanges,
  type SchemaChange,
} from './schema-changes.js';
import { recordSource, sourceHistory } from './source-record.js';
import { cascadedColumns, describeSource, type SourceTable, wantedColumns } from './source.js';
import { withDefaults, type TableJob } from './table-jobs.js';
import {
  checkNotItself,
  chooseTargetKey,
  describeTarget,
  latestJobIn,
  NO_FACTS,
  type JobScope,
} from './target.js';

export interface CopyPlan extends JobScope {
  job: TableJob;
  mode: 'upsert' | 'replace';
  followsDeletes: boolean;
  mappings: ColumnMapping[];
  /** Reads each mapping's `from`. For `replace`, this and `to` have an empty key. */
  from: Source & KeyedIn;
  /** As it is once the table is made and the followed changes are. */
  to: KeyedIn;
  /** False if the target table is yet to be made. */
  exists: boolean;
  /** Whether this job made it, or is to. */
  made: boolean;
  /** Its newest job before this run. */
  latest?: CopyJob;
  changes: SchemaChange[];
  droppedUniques: DroppedUnique[];
  sourceRecord: SourceRecord;
  notices: Notice[];
  facts: TargetFacts;
  /** The target's foreign keys to its parents, and those of its children to it. */
  references: ForeignKey[];
  referrers: ForeignKey[];
  origin: SourceTable;
  cursor?: Cursor;
  /** With a cursor: the source's columns that a foreign key's action can change. */
  cascaded: Column[];
  /** A digest of the settings that decide the target's contents. Ledgers hold it, so its form must stay. */
  settings: string;
  /** A digest of the types and the storage, a change to which can alter values without moving a cursor. */
  shape: string;
}

function refuse(problems: string[], changes: SchemaChange[]): never {
  const advice = adviceOn(changes);
  const ways = advice
    ? `Use to, cast or omit in the job file, or change the target. ${advice}`
    : 'Change the target, or use to, cast or omit in the job file.';
  throw unsupported(`${problems.join('; ')}. ${ways}`);
}

function checkReplaceable({ source, target, to, referrers, facts }: CopyPlan): void {
  const because = (reason: string): never => {
    throw unsupported(`The rows of ${to.table.name} cannot be replaced, because ${reason}.`);
  };
  const [key] = referrers;
  if (key)
    because(
      `the foreign key ${key.name} of ${key.child.table.name} refers to them. Use mode: upsert and deletes: follow`,
    );
  if (to.table.nonTransactional && facts.triggers.length > 0)
    because(`it uses ${to.table.nonTransactional} and has triggers. Convert it to InnoDB`);
  if (source.knex === target.knex && source.dialect.copying.scanHoldsSession && source.maxConnections < 2)
    because('that takes two connections, and the pool has one');
}

function digestsOf(
  { from, job, mode, mappings, facts }: CopyPlan,
  storage: string,
): Pick<CopyPlan, 'settings' | 'shape'> {
  const columns = mappings.map(({ origin, to, recipe, cast }) => [
    origin.name,
    to.name,
    recipe,
    ...(cast ? [cast] : []),
  ]);
  const typeOf = ({ type, charset, labels }: Column): unknown[] => [type, charset, labels];
  const types = mappings.map(({ origin, to }) => [typeOf(origin), typeOf(to), facts.positions[to.name]]);
  const settings = [
    from.table.schema,
    job.where,
    job.cursor,
    job.zeroDates,
    columns,
    ...(mode === 'upsert' ? [] : [mode]),
  ];
  return { settings: digest(JSON.stringify(settings)), shape: digest(JSON.stringify([storage, types])) };
}

/** It only reads. To plan again for a target that has changed, give it the `origin` that it had. */
export async function planCopy(
  scope: JobScope,
  given: TableJob,
  known: Described & { origin?: SourceTable },
): Promise<CopyPlan> {
  const { name, source, target, foreignKeys } = scope;
  const origin = known.origin ?? (await describeSource(source, given, known.source));
  const job = withDefaults(given, source.dialect, origin.table);
  const existing = await describeTarget(scope, job, known.target);
  const madeFor = (mode: CopyPlan['mode']): boolean =>
    existing?.facts.comment === madeComment(name, job, mode);
  const made = !existing || madeFor('upsert') || madeFor('replace');
  if (existing) await checkNotItself(scope, origin.table, existing.table, made);

  const state = existing ? (madeFor('replace') ? 'replaced' : 'other') : 'missing';
  const { mode, keyed, notices } = chooseMode(source, origin, job, state);
  const { table } = keyed;
  const wanted = wantedColumns(scope, keyed, job);
  const { latest } = known.history ?? {
    latest: existing && (await latestJobIn(scope.ledgers.target, name, table, existing.table)),
  };
  const history = sourceHistory(latest?.spec, made);

  const changes = existing
    ? await findSchemaChanges(scope, table, { ...existing, made, history }, wanted, job)
    : [];
  const added = addedColumns(changes);
  if (existing && added.length > 0) checkCanAdd(existing.table, added);
  let to: Keyed = existing
    ? { table: afterChanges(existing.table, changes), key: [] }
    : await designTable(scope, origin, keyed.key, wanted, job);
  const { mappings, problems } = mapColumns(target.dialect, table, to.table, wanted, job);
  if (problems.length > 0) refuse(problems, changes);
  const keyNames = wanted.filter(({ isKey }) => isKey).map((each) => each.name);
  if (existing && mode === 'upsert') to = chooseTargetKey(target, keyed, to.table, keyNames, made);
  const droppedUniques = await findDroppedUniques(
    scope,
    { from: keyed, to: to.table, mappings },
    history,
    job,
  );
  const pending = {
    columns: changes.flatMap(({ origin: column, followed }) => (column && !followed ? column.name : [])),
    uniques: droppedUniques.flatMap(({ wasDropped, columns }) => (wasDropped ? [columns] : [])),
  };

  const cursor = mode === 'upsert' ? planCursor(source.dialect, table, job) : undefined;
  const plan: CopyPlan = {
    ...scope,
    job,
    mode,
    mappings,
    to: { ...to, dialect: target.dialect },
    made,
    latest,
    changes,
    droppedUniques,
    sourceRecord: recordSource(table, latest?.spec.source, pending),
    notices,
    followsDeletes: mode === 'upsert' && job.deletes === 'follow',
    from: {
      ...keyed,
      dialect: source.dialect,
      columns: mappings.map(({ from }) => from),
      filter: origin.filter,
      growth: new Map(mappings.map(({ from, growthOf }) => [from, growthOf])),
    },
    exists: existing !== undefined,
    facts: existing?.facts ?? NO_FACTS,
    references: foreignKeys.filter(({ child }) => sameTable(child.table, to.table)),
    referrers: foreignKeys.filter(({ parent }) => sameTable(parent.table, to.table)),
    origin,
    cursor,
    cascaded: cursor && !origin.isView ? await cascadedColumns(source, table, known.source?.cascaded) : [],
    settings: '',
    shape: '',
  };
  if (mode === 'replace') checkReplaceable(plan);
  if (plan.followsDeletes) keyMappings(plan);
  return { ...plan, ...digestsOf(plan, origin.storage) };
}
