/** The shadow's copies of the indexes on a column. */
import { twinName, type SwapColumns, type Twins } from '../../dialect/swapping.js';
import type { Column, Table } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import { mentions } from '../catalog/catalog.js';
import { definitionOf, indexParts } from '../catalog/definition.js';
import { literal } from '../core/ddl.js';
import { quote, type MariadbServer } from '../core/server.js';
import { retryingOnDuplicate, dropIndex } from './online.js';

const MOST_INDEXES = 64;
const LONGEST_KEY = 3072;
const LONGEST_COMPACT_PART = 767;
/** No number or time is longer. */
const LONGEST_SCALAR = 30;

export const isBlob = ({ base }: Column): boolean => /blob|text/.test(base);
export const renamesIndexes = (server: MariadbServer): boolean =>
  server.since({ mariadb: '10.5.2', mysql: '5.7' });

/** The index with the shadow in the column's place. A prefix that would cover the whole shadow is left out. */
function onShadow(parts: Records, { column, shadow }: SwapColumns): Records {
  return parts.map((part) => {
    if (part.COLUMN_NAME !== column.name) return part;
    const { SUB_PART, ...whole } = part;
    const isShorter = isBlob(shadow) || Number(SUB_PART) < (shadow.maxChars ?? shadow.maxBytes ?? 0);
    return { ...(isShorter ? part : whole), COLUMN_NAME: shadow.name };
  });
}

async function addClause(session: Session, name: string, parts: Records): Promise<Sql> {
  const [{ NON_UNIQUE, INDEX_COMMENT, IGNORED, IS_VISIBLE }] = parts;
  const list = parts.map(
    ({ COLUMN_NAME, EXPRESSION, SUB_PART, COLLATION }) =>
      sql`${COLUMN_NAME === undefined ? raw(`(${EXPRESSION})`) : quote(COLUMN_NAME)}${raw(SUB_PART ? `(${SUB_PART})` : '')}${raw(COLLATION === 'D' ? ' DESC' : '')}`,
  );
  return sql`ADD ${raw(NON_UNIQUE === '0' ? 'UNIQUE ' : '')}INDEX ${quote(name)} (${join(list)})
    ${INDEX_COMMENT ? sql`COMMENT ${await literal(session, INDEX_COMMENT)}` : NOTHING}
    ${raw(IGNORED === 'YES' ? 'IGNORED' : IS_VISIBLE === 'NO' ? 'INVISIBLE' : '')}`;
}

function bytesOf({ SUB_PART }: Records[0], { maxBytes, maxChars, family }: Column): number {
  if (family !== 'text' && family !== 'binary') return LONGEST_SCALAR;
  if (SUB_PART === undefined) return maxBytes ?? 0;
  return Number(SUB_PART) * (family === 'binary' ? 1 : maxChars && maxBytes ? maxBytes / maxChars : 4);
}

async function longestPart(server: MariadbServer, session: Session, table: Table): Promise<number> {
  const large =
    /Dynamic|Compressed/.test(definitionOf(table).table.ROW_FORMAT) &&
    (server.since({ mariadb: '10.3', mysql: '8' }) ||
      (await session.number(raw('SELECT @@innodb_large_prefix'))) === 1);
  return large ? LONGEST_KEY : LONGEST_COMPACT_PART;
}

function refusalOf(parts: Records, columns: SwapColumns, partLimit: number): string | undefined {
  const { target, column, shadow } = columns;
  const { table } = target;
  const [{ INDEX_NAME, INDEX_TYPE, NON_UNIQUE }] = parts;
  const own = parts.find((part) => part.COLUMN_NAME === column.name);
  const unique = NON_UNIQUE === '0';
  if (!own || parts.some(({ EXPRESSION }) => mentions(EXPRESSION ?? '', column.name)))
    return 'it has the column in an expression';
  if (INDEX_TYPE !== 'BTREE') return `it is a ${INDEX_TYPE} index`;
  const required = parts.every(({ NULLABLE }) => NULLABLE !== 'YES');
  if (INDEX_NAME === 'PRIMARY' || (unique && required && !table.indexes.some(({ primary }) => primary)))
    return 'the rows may be stored in its order';
  if (unique && own.SUB_PART)
    return 'it makes a prefix unique, which would mean something else in the new form';
  if (isBlob(shadow) && !own.SUB_PART) {
    const example =
      shadow.family === 'binary' ? `varbinary(${column.maxChars ?? column.maxBytes})` : 'varchar(N)';
    return `the whole of a ${shadow.type} cannot be indexed; choose a shorter type, such as --type '${example}'`;
  }
  const sizes = onShadow(parts, columns).map((part) =>
    bytesOf(
      part,
      table.columns.find(({ name }) => name === part.COLUMN_NAME && name !== shadow.name) ?? shadow,
    ),
  );
  if (sizes[parts.indexOf(own)] > partLimit || sizes.reduce((sum, size) => sum + size) > LONGEST_KEY)
    return `with ${shadow.type} it would be longer than this table's limit of ${partLimit} bytes; choose a shorter --type, or add CHARACTER SET ascii to it`;
  return undefined;
}

export function createTwins(server: MariadbServer): Twins {
  return {
    async list(session, columns) {
      const { target, column, names } = columns;
      const all = indexParts(definitionOf(target.table));
      const using = [...all].filter(([, parts]) =>
        parts.some(
          (part) => part.COLUMN_NAME === column.name || mentions(part.EXPRESSION ?? '', column.name),
        ),
      );
      if (using.length === 0) return [];
      const partLimit = await longestPart(server, session, target.table);
      const crowded =
        [...all.keys()].filter((name) => !name.startsWith(names.index)).length + using.length > MOST_INDEXES;
      const indexes = [];
      for (const [name, parts] of using) {
        const twin = twinName(names, (await addClause(session, name, parts)).parts[0]);
        indexes.push({
          name,
          twin,
          unique: parts[0].NON_UNIQUE === '0',
          others: parts.flatMap(({ COLUMN_NAME }) =>
            COLUMN_NAME && COLUMN_NAME !== column.name ? COLUMN_NAME : [],
          ),
          built: all.has(twin),
          refusal: crowded
            ? `a table can have only ${MOST_INDEXES} indexes`
            : refusalOf(parts, columns, partLimit),
        });
      }
      return indexes;
    },

    async build(session, swap, { name, twin }) {
      const { table } = swap.target;
      const parts = indexParts(definitionOf(table)).get(name);
      if (parts)
        await session.run(
          sql`ALTER TABLE ${table.sql} ${await addClause(session, twin, onShadow(parts, swap))}, LOCK=NONE`,
        );
    },

    async prune(session, table, names, keep) {
      for (const index of table.indexes) {
        if (index.name.startsWith(names.index) && !keep.some(({ twin }) => twin === index.name))
          await dropIndex(session, table, index, names.shadow);
      }
    },

    async rename(session, swap, wanted) {
      const {
        target: { table },
        names,
      } = swap;
      const all = indexParts(definitionOf(table));
      if (session.onlyRecordsDdl && !renamesIndexes(server)) {
        const renamed = { ...swap, shadow: { ...swap.shadow, name: swap.column.name } };
        for (const { name, twin } of swap.indexes) all.set(twin, onShadow(all.get(name) ?? [], renamed));
      }
      for (const [twin, parts] of all) {
        if (!Object.hasOwn(wanted, twin)) continue;
        const name = wanted[twin];
        const isOnOldColumn = all.get(name)?.some(({ COLUMN_NAME }) => COLUMN_NAME === names.old);
        const changes = [
          ...(isOnOldColumn ? [sql`DROP INDEX ${quote(name)}`] : []),
          // Without RENAME INDEX, the index is built once more. The twin serves until the same statement drops it.
          renamesIndexes(server)
            ? sql`RENAME INDEX ${quote(twin)} TO ${quote(name)}`
            : sql`${await addClause(session, name, parts)}, DROP INDEX ${quote(twin)}`,
        ];
        await retryingOnDuplicate(session.run(sql`ALTER TABLE ${table.sql} ${join(changes)}, LOCK=NONE`));
      }
    },
  };
}
