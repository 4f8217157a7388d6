/** Finds the columns that can go from server to server unread: the target stores each value exactly, or refuses it. */
import { MAX_CELL_BYTES } from '../../../db/cells.js';
import { WIDEST_CHARACTER, type LineField } from '../../../db/dialect/bulk.js';
import { isDated, isPlainInteger, type Column } from '../../../db/schema.js';
import type { ColumnMapping } from '../plan/mappings.js';
import type { CopyPlan } from '../plan/plan.js';

export const isUtf8 = ({ charset }: Column): boolean => charset === 'utf8mb4' || charset === 'utf8mb3';

/** Both servers keep text as the bytes that they are given, and these columns read those alike. */
export const sharesCharset = ({ source, target }: CopyPlan, { from, to }: ColumnMapping): boolean =>
  from.charset === to.charset && source.dialect.server.textHoldsNul && target.dialect.server.textHoldsNul;

/** A server would drop the spaces at the end of a text that is too long, and not say so. */
function cannotBeTooLong({ from, to }: ColumnMapping, keepsBytes: boolean): boolean {
  const { maxChars = from.maxBytes ?? Infinity } = from;
  if (to.fixed && !from.fixed) return false;
  if (to.maxChars !== undefined) return maxChars <= to.maxChars;
  const mostBytes = keepsBytes ? (from.maxBytes ?? Infinity) : maxChars * WIDEST_CHARACTER;
  return Math.min(mostBytes, MAX_CELL_BYTES) <= (to.maxBytes ?? Infinity);
}

function takesText(plan: CopyPlan, mapping: ColumnMapping): boolean {
  const { from, to } = mapping;
  if (from.family !== 'text' || from.unchecked || to.unchecked) return false;
  if (sharesCharset(plan, mapping)) return cannotBeTooLong(mapping, true);
  // MariaDB lets surrogates pass for UTF-8, so PostgreSQL must have the text at one end or the other.
  const isChecked = [plan.source, plan.target].some(({ dialect }) => !dialect.server.textHoldsNul);
  const isValid = from.charset === 'latin1' || (isUtf8(from) && isChecked);
  return isValid && isUtf8(to) && cannotBeTooLong(mapping, false);
}

function goesUnread(plan: CopyPlan, mapping: ColumnMapping): boolean {
  const { from, to, recipe } = mapping;
  if (recipe) return false;
  if (to.family === 'text') return takesText(plan, mapping);
  if (isPlainInteger(to)) return isPlainInteger(from) || from.family === 'boolean';
  if (to.family === 'boolean' || to.family === 'uuid') return from.family === to.family;
  if (to.family === 'decimal') {
    const scale = from.family === 'decimal' ? (from.scale ?? Infinity) : 0;
    return (
      (from.family === 'decimal' || isPlainInteger(from)) && Math.max(scale, 0) <= (to.scale ?? Infinity)
    );
  }
  const mayBecomeNull = plan.job.zeroDates === 'to-null' && !plan.source.dialect.server.holdsInfinity;
  const isSameKind = isDated(from) && isDated(to) && (from.family === 'date') === (to.family === 'date');
  return isSameKind && !mayBecomeNull && (from.scale ?? 0) <= (to.scale ?? 0);
}

/** Undefined for a column whose cells colcodec must convert or check. */
export function lineField(plan: CopyPlan, mapping: ColumnMapping): LineField | undefined {
  if (!goesUnread(plan, mapping)) return undefined;
  return {
    column: mapping.from,
    inUtf8: !sharesCharset(plan, mapping),
    isRequired: !mapping.to.nullable,
    needsOrdinaryDate: !plan.target.dialect.server.holdsInfinity,
  };
}
