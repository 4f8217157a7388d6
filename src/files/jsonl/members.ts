/** Splits one line of JSON Lines into its members. `JSON.parse` would round long numbers, and hide a repeated name. */

export interface Member {
  name: string;
  /** A string's text; for any other value but null, its JSON as written. */
  value: Buffer | null;
  isString: boolean;
  position: number;
}

const [QUOTE, BACKSLASH, COLON, COMMA, OPEN, CLOSE, OPEN_LIST, CLOSE_LIST] = Buffer.from('"\\:,{}[]');
const SCALAR = /^(?:null|true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;

const isSpace = (byte: number): boolean => byte === 0x20 || (byte >= 0x09 && byte <= 0x0d);

function parsed(line: Buffer, from: number, to: number): unknown {
  try {
    return JSON.parse(line.toString('utf8', from, to));
  } catch {
    return undefined;
  }
}

/** Past the closing quote, or -1. */
function stringEnd(line: Buffer, start: number): number {
  for (let at = line.indexOf(QUOTE, start + 1); at >= 0; at = line.indexOf(QUOTE, at + 1)) {
    let before = at - 1;
    while (line[before] === BACKSLASH) before--;
    if ((at - before) % 2 === 1) return at + 1;
  }
  return -1;
}

function stringAt(line: Buffer, start: number, end: number): Buffer | undefined {
  if (line[start] !== QUOTE || end < 0) return undefined;
  const bytes = line.subarray(start + 1, end - 1);
  if (!bytes.includes(BACKSLASH)) return bytes;
  const text = parsed(line, start, end);
  return typeof text === 'string' && !/\p{Surrogate}/u.test(text) ? Buffer.from(text) : undefined;
}

/** Where the value ends, if it is well formed. */
function valueEnd(line: Buffer, start: number): number {
  if (line[start] === QUOTE) return stringEnd(line, start);
  let depth = 0;
  for (let at = start; at < line.length; at++) {
    const byte = line[at];
    if (depth === 0 && (byte === COMMA || byte === CLOSE || isSpace(byte))) return at;
    if (byte === OPEN || byte === OPEN_LIST) depth++;
    else if (byte === CLOSE || byte === CLOSE_LIST) depth--;
    else if (byte === QUOTE && (at = stringEnd(line, at) - 1) < 0) break;
  }
  return line.length;
}

function valueAt(line: Buffer, start: number, end: number): Buffer | null | undefined {
  if (line[start] === QUOTE) return stringAt(line, start, end);
  const nested = line[start] === OPEN || line[start] === OPEN_LIST;
  const text = nested ? '' : line.toString('latin1', start, end);
  if (nested ? parsed(line, start, end) === undefined : !SCALAR.test(text)) return undefined;
  return text === 'null' ? null : line.subarray(start, end);
}

/** The object's members, or the position of the first part that is not JSON. */
export function jsonMembers(line: Buffer): Member[] | number {
  const members: Member[] = [];
  let at = 0;
  const take = (byte: number): boolean => {
    while (isSpace(line[at])) at++;
    if (line[at] !== byte) return false;
    for (at++; isSpace(line[at]);) at++;
    return true;
  };
  if (!take(OPEN)) return at;
  while (!take(CLOSE)) {
    if (members.length > 0 && !take(COMMA)) return at;
    const [position, nameEnd] = [at, stringEnd(line, at)];
    const name = stringAt(line, at, nameEnd);
    if (!name) return at;
    at = nameEnd;
    if (!take(COLON)) return at;
    const end = valueEnd(line, at);
    const value = valueAt(line, at, end);
    if (value === undefined) return at;
    members.push({ name: name.toString(), value, isString: line[at] === QUOTE, position });
    at = end;
  }
  return at === line.length ? members : at;
}
