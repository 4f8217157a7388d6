/** Which changes to a key's columns leave its rows in the same order, and each row's key with the same bytes. */
import { isSubset } from '../../codec/charsets.js';

/** What `keySpecOf` records of one column. */
export type ColumnOrder = [
  family: string,
  collation: string | null,
  members: string[] | null,
  sortedBy?: string,
];

/** These sort ASCII text as `ascii_general_ci` does. The Unicode collations put punctuation elsewhere. */
const LIKE_ASCII_GENERAL = /^(utf8(mb4)?_general|latin1_(general|swedish))_ci$/;

function parseCollation(name: string): { charset: string; rules: string } {
  const [charset, ...rules] = name.split('_');
  return { charset: charset === 'utf8' ? 'utf8mb3' : charset, rules: rules.join('_') };
}

/** MariaDB and MySQL have each collation once for every character set, as utf8mb3_bin and utf8mb4_bin. */
function collationKeepsOrder(before: string | null, now: string | null): boolean {
  if (before === now || before === null || now === null) return before === now;
  if (before === 'ascii_general_ci') return LIKE_ASCII_GENERAL.test(now);
  const [from, to] = [parseCollation(before), parseCollation(now)];
  if (from.charset === 'ascii' && !from.rules.endsWith('bin')) return false;
  return from.rules === to.rules && isSubset(from.charset, to.charset);
}

/** MariaDB and MySQL: a checkpoint holds a member's number, so new members must come last. */
const keepsNumbers = (before: string[], now: string[]): boolean =>
  before.every((member, i) => member === now[i]);

/** PostgreSQL: a checkpoint holds a label, so new labels may come anywhere. Both lists are JSON. */
function keepsLabels(before: string, now: string): boolean {
  const [former, present] = [before, now].map((labels) => JSON.parse(labels) as string[]);
  const known = new Set(former);
  return JSON.stringify(present.filter((label) => known.has(label))) === JSON.stringify(former);
}

export function keepsOrder(before: ColumnOrder, now: ColumnOrder): boolean {
  const [family, collation, members, sortedBy] = before;
  const [familyNow, collationNow, membersNow, sortedByNow] = now;
  if (family !== familyNow) return false;
  if (family !== 'enum') return sortedBy === sortedByNow && collationKeepsOrder(collation, collationNow);
  // An enum's collation has no part in its order.
  if (members && membersNow) return keepsNumbers(members, membersNow);
  return sortedBy && sortedByNow ? keepsLabels(sortedBy, sortedByNow) : sortedBy === sortedByNow;
}
