/** `--json-path`: takes one string out of a JSON document. */
import { UTF8 } from '../codec/charsets.js';
import type { Column } from '../db/schema.js';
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

/** A string, with the colon after it if it is a key; or a bracket or a comma. */
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[[\]{},]/gs;

/** Whether an object on the way has the path's key twice, of which the servers read different values. `text` is valid JSON. */
function hasPathTwice(text: string, parts: (string | number)[]): boolean {
  const keys = parts.filter((part) => typeof part === 'string').map((key) => JSON.stringify(key));
  if (!text.includes('\\u') && keys.every((key) => text.indexOf(key) === text.lastIndexOf(key))) return false;
  const place: (string | number)[] = [];
  const metAtDepth = new Set<number>();
  for (const [token, key, colon] of text.matchAll(TOKEN)) {
    const last = place.length - 1;
    if (token === '{' || token === '[') place.push(token === '[' ? 0 : '');
    else if (token === '}' || token === ']') place.pop();
    else if (token === ',' && typeof place[last] === 'number') place[last]++;
    if (!colon || last >= parts.length) continue;
    place[last] = JSON.parse(key) as string;
    if (place.some((part, depth) => part !== parts[depth])) continue;
    if (metAtDepth.has(last)) return true;
    metAtDepth.add(last);
  }
  return false;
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
    if (hasPathTwice(text, parts))
      return { code: 'AMBIGUOUS', message: `the document has a key of ${path} twice` };
    const found = parts.reduce(memberOf, document) ?? null;
    if (found === null) return null;
    if (typeof found !== 'string') return { code: 'BAD_VALUE', message: `${path} is not a string` };
    if (/\p{Surrogate}/u.test(found))
      return { code: 'NOT_TEXT', message: `${path} has half of a surrogate pair` };
    return Buffer.from(found);
  };
}
