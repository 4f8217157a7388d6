/** Whether two spellings are the same value of a column. */
import { holdsBytes, isAddress, type Column } from '../db/schema.js';
import { canonicalJson } from './json.js';

const HAS_FRACTION = new Set(['decimal', 'datetime', 'instant', 'time', 'interval']);

export function withoutFullMask(address: string): string {
  return address.replace(address.includes(':') ? /\/128$/ : /\/32$/, '');
}

/** Servers differ in which zeros of an IPv6 address they leave out. */
function canonicalAddress(text: string): string {
  const url = `http://[${withoutFullMask(text)}]`;
  return URL.canParse(url) ? new URL(url).hostname : withoutFullMask(text);
}

/** One spelling for each value of a column, since servers differ in leading and trailing zeros. */
export function canonical(column: Column, value: Buffer): string {
  const { family, variant, normalises } = column;
  if (normalises) return canonicalJson(value.toString());
  const text = value.toString('latin1');
  if (family === 'float' || variant === 'year') return String(Number(text));
  if (family === 'integer') return text[0] === '0' ? text.replace(/^0+(?=\d)/, '') : text;
  if (isAddress(column)) return canonicalAddress(text);
  return HAS_FRACTION.has(family) && text.includes('.') ? text.replace(/\.?0*( BC)?$/, '$1') : text;
}

export function sameValue(column: Column, a: Buffer | null, b: Buffer | null): boolean {
  if (a === null || b === null) return a === b;
  return a.equals(b) || (!holdsBytes(column) && canonical(column, a) === canonical(column, b));
}
