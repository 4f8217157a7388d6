/** `--json-path`: takes one string out of a JSON document. */
import { UTF8 } from '../codec/charsets.js';
import type { Column } from '../db/schema.js';
import { repeatsKey } from './json.js';
import type { ValueStep } from './steps.js';
import { charsetOf, notValid } from './text.js';

/** `.name`, `."any name"`, `[0]`, `["any name"]` or `['any name']`. */
const PART = /\.([\p{L}\p{N}_$-]+)|\.("(?:[^"\\]|\\.)*")|\[(\d+)\]|\[("(?:[^"\\]|\\.)*")\]|\['([^']*)'\]/guy;

/** Its keys and indexes. Undefined if it is no path to one value. */
export function parseJsonPath(path: string): (string | number)[] | undefined {
  const matches = [...path.slice(1).matchAll(PART)];
  if (`$${matches.map(([whole]) => whole).join('')}` !== path) return undefined;
  try {
    return matches.map(([, name, quoted, index, bracketed, plain]) =>
      index ? Number(index) : (name ?? plain ?? (JSON.parse(quoted ?? bracketed) as string)),
    );
  } catch {
    return undefined;
  }
}

function memberOf(value: unknown, part: string | number): unknown {
  const hasMembers = typeof value === 'object' && value !== null;
  if (!hasMembers || Array.isArray(value) !== (typeof part === 'number')) return undefined;
  return Object.hasOwn(value, part) ? (value as Record<string, unknown>)[part] : undefined;
}

/** Of a key that an object has twice, the servers read different values. */
function mayBeAmbiguous(text: string, parts: (string | number)[]): boolean {
  const keys = parts.filter((part) => typeof part === 'string').map((key) => JSON.stringify(key));
  return keys.some((key) => text.indexOf(key) !== text.lastIndexOf(key)) && repeatsKey(text);
}

/** Gives the string in UTF-8, or null if the document is empty, lacks it, or has null there. */
export function stringAt(path: string, source: Column): ValueStep<Buffer | null> {
  const parts = parseJsonPath(path) as (string | number)[];
  const charset = charsetOf(source) ?? UTF8;
  return (stored) => {
    const text = charset.decode(stored);
    if (text === undefined) return { code: 'NOT_TEXT', message: notValid(charset) };
    if (text === '') return null;
    let document: unknown;
    try {
      document = JSON.parse(text);
    } catch {
      return { code: 'MALFORMED', message: 'the value is not JSON' };
    }
    if (mayBeAmbiguous(text, parts))
      return { code: 'AMBIGUOUS', message: 'an object in the document has a key twice' };
    const found = parts.reduce(memberOf, document) ?? null;
    if (found === null) return null;
    if (typeof found !== 'string') return { code: 'BAD_VALUE', message: `${path} is not a string` };
    if (/\p{Surrogate}/u.test(found))
      return { code: 'NOT_TEXT', message: `${path} has half of a surrogate pair` };
    return Buffer.from(found);
  };
}
