/** The tables that a swap must refuse before it begins, because it could not follow or finish them. */
import { hasUniqueIndex, type SwapParts } from '../../dialect/swapping.js';
import { type Table, type Column, namesOf } from '../../schema.js';
import type { Session } from '../../session.js';
import { definitionLines, definitionOf } from '../catalog/definition.js';
import { foreignKeysOn, withUpdateRule } from '../catalog/foreign-keys.js';
import { hasGlobalPrivilege } from '../catalog/grants.js';
import type { MariadbServer } from '../core/server.js';
import { canHaveDefault } from './alters.js';
import { hasOneTriggerPerSlot, loggerTiming, slotHolders } from './capture.js';
import { rebuildsBeforeExchange } from './row-versions.js';
import { EVENTS } from './triggers.js';
import { isBlob } from './twins.js';
import { isReplica } from './watch.js';

type Check = (server: MariadbServer, session: Session, parts: SwapParts) => Promise<string | undefined>;

const LONGEST_ROW = 65_535;
/** At least what a column takes of that besides its characters: a length, a pointer, or a number. */
const PER_COLUMN = 12;

const cluster: Check = async ({ multiPrimary }) =>
  multiPrimary
    ? 'this server is a node of a Galera cluster, where a table lock holds on one node only. Convert with --into instead'
    : undefined;

/** The group's appliers always run, and cannot be told from those that bring another server's writes. */
const replicationGroup: Check = async (server, session) =>
  server.variables.get('group_replication_group_name') && (await isReplica(server, session))
    ? "this server is a member of a replication group, where colcodec cannot tell whether it applies another server's writes, which fire no triggers. Convert with --into instead"
    : undefined;

/** MySQL 8.0 also takes SET_USER_ID. */
const binaryLog: Check = async ({ hasBinaryLog, variables }, session) =>
  hasBinaryLog &&
  variables.get('log_bin_trust_function_creators') === 'OFF' &&
  !(await hasGlobalPrivilege(session, 'SUPER', 'SET_USER_ID'))
    ? 'with a binary log, this server lets only an account with SUPER make and drop triggers. Use such an account, or have log_bin_trust_function_creators set to ON until the swap is done'
    : undefined;

const unseenReplication: Check = async (server, session) =>
  (await isReplica(server, session)) === undefined
    ? 'without the PROCESS privilege, MySQL does not show whether it applies writes from another server, which fire no triggers. Grant PROCESS ON *.* to the account'
    : undefined;

const triggerSlots: Check = async (server, session, parts) => {
  const holders = await slotHolders(server, session, parts.target.table);
  const event = EVENTS.find((each) => !loggerTiming(holders, parts, each));
  if (!event) return undefined;
  const names = holders.filter((trigger) => trigger.event === event).map(({ name }) => name);
  const unique = parts.indexes.find((index) => index.unique);
  const lack =
    unique && event !== 'DELETE'
      ? `unique index ${unique.name} needs both of ${event}'s`
      : `none that can follow ${event} is free`;
  return `this server allows one trigger for each event and timing, and ${lack} (${names.join(', ')}). Merge or drop a trigger, or use --into`;
};

const cascadingKey: Check = async (_, session, { target: { table, key } }) => {
  const [cascading] = await withUpdateRule(
    session,
    await foreignKeysOn(session, 'child', table, key),
    /CASCADE/,
  );
  return (
    cascading &&
    `foreign key ${cascading.name} can change its key without firing a trigger. Choose another key with --key, or drop ON UPDATE CASCADE`
  );
};

/** What makes the server copy the table for the exchange, or block writes in a rebuild before or after it. */
const blockingAlter: Check = async (server, session, parts) => {
  const { table } = parts.target;
  const hashed = definitionOf(table).indexes.find(({ INDEX_TYPE }) => INDEX_TYPE === 'HASH')?.INDEX_NAME;
  if (hashed)
    return `with the hash index ${hashed}, the server copies the whole table to rename a column. Drop that index for the swap, or use --into`;
  const generated = table.columns.filter((column) => column.generated);
  if (generated.length > 0 && !server.since({ mariadb: '10.2', mysql: '5.7' }))
    return `with the generated column ${generated[0].name}, this server copies the whole table to rename a column. Use --into`;
  const stamp = table.columns.find(({ base }) => base === 'timestamp');
  const isTightened =
    !parts.column.nullable && (hasUniqueIndex(parts) || !canHaveDefault(server, parts.shadow));
  if (isTightened && stamp && !stamp.nullable && !server.since({ mariadb: '10.2', mysql: '5.6' }))
    return `with the TIMESTAMP column ${stamp.name}, this server blocks writes to make the new column NOT NULL. Let ${parts.column.name} accept NULL for the swap, or use --into`;
  const rebuildsBefore = rebuildsBeforeExchange(server, parts);
  const rebuildsAfter = !parts.column.nullable && hasUniqueIndex(parts);
  if (!rebuildsBefore && !rebuildsAfter) return undefined;
  const lines = await definitionLines(session, table);
  const blocks =
    table.rebuildBlocksWrites ||
    lines.some((line) => / AS \(.*\) (STORED|PERSISTENT)/.test(line)) ||
    generated.some(({ name }) => table.indexes.some(({ columns }) => columns.includes(name)));
  if (!blocks) return undefined;
  const unique = parts.indexes.find((index) => index.unique);
  return `unique index ${unique?.name} ${rebuildsAfter ? 'on a NOT NULL column ' : ''}needs a rebuild of the table, which its FULLTEXT or SPATIAL index or generated column would make block writes. Drop that for the swap, or use --into`;
};

const newColumn: Check = async (server, _, { target: { table }, column, shadow }) => {
  if (typeof shadow.default === 'string' && isBlob(shadow) && !canHaveDefault(server, shadow))
    return `on this server a ${shadow.type} cannot have a default, and its default is set on ${column.name}. Drop the default, or choose a --type that can have one`;
  return rowTooLong(table, [shadow]);
};

function rowTooLong(table: Table, shadows: Column[]): string | undefined {
  const columns = [...table.columns.filter(({ name }) => !namesOf(shadows).includes(name)), ...shadows];
  const bytes = columns.reduce(
    (sum, each) => sum + PER_COLUMN + (isBlob(each) ? 0 : (each.maxBytes ?? 0)),
    0,
  );
  const sized = shadows.filter((shadow) => !isBlob(shadow)).map(({ type }) => type);
  return sized.length > 0 && bytes > LONGEST_ROW
    ? `with a second column of ${sized.join(' and of ')}, its rows could pass the server's limit of ${LONGEST_ROW} bytes. Choose a shorter --type, or a BLOB or TEXT`
    : undefined;
}

export function obstacleTogether(server: MariadbServer, swaps: SwapParts[]): string | undefined {
  // Two swaps can take BEFORE and AFTER, unless either needs both, or needs AFTER for an AUTO_INCREMENT key.
  const { table, key } = swaps[0].target;
  const fitInTwoSlots =
    swaps.length === 2 && !swaps.some(hasUniqueIndex) && !key.some((part) => part.autoIncrement);
  if (hasOneTriggerPerSlot(server) && !fitInTwoSlots)
    return 'this server allows one trigger for each event and timing, which is too few for them all';
  return rowTooLong(
    table,
    swaps.map(({ shadow }) => shadow),
  );
}

export const obstacle: Check = async (...swap) => {
  for (const check of [
    cluster,
    binaryLog,
    unseenReplication,
    replicationGroup,
    triggerSlots,
    cascadingKey,
    blockingAlter,
    newColumn,
  ]) {
    const found = await check(...swap);
    if (found) return found;
  }
  return undefined;
};
