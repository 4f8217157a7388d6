/**
 * JSON for a type that stores its meaning and not its text, as jsonb does. `JSON.parse` alone will not do: it rounds
 * numbers and drops repeated keys, which is what has to be noticed.
 */

/** A string, with the colon after it if it is a key; or a number. */
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|-?\d[\d.eE+-]*/gs;

/** A number as its digits and an exponent, with no zeros to spare. */
function exactNumber(text: string): string {
  const [, sign, whole, fraction = '', exponent = '0'] =
    /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(text) ?? [];
  const digits = `${whole}${fraction}`.replace(/^0+/, '');
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return end === 0
    ? '0'
    : `${sign}${digits.slice(0, end)}e${Number(exponent) - fraction.length + digits.length - end}`;
}

interface Parsed {
  text: string;
  numbers: string[];
  repeatsKey: boolean;
}

/** Undefined if the text is not JSON, or nests too deeply. */
function parse(text: string): Parsed | undefined {
  const numbers: string[] = [];
  let keys = 0;
  const write = (value: unknown): string => {
    if (typeof value !== 'object' || value === null) return JSON.stringify(value);
    if (Array.isArray(value)) return `[${value.map(write).join()}]`;
    const entries = Object.entries(value).map(([key, inner]) => `${JSON.stringify(key)}:${write(inner)}`);
    keys -= entries.length;
    return `{${entries.sort().join()}}`;
  };
  try {
    JSON.parse(text);
    // Numbers go through as strings, and a first letter tells the two apart.
    const tagged = text.replace(TOKEN, (token, string?: string, colon?: string) => {
      if (colon) keys++;
      if (string !== undefined) return `"s${token.slice(1)}`;
      numbers.push(token);
      return `"n${exactNumber(token)}"`;
    });
    return { text: write(JSON.parse(tagged)), numbers, repeatsKey: keys > 0 };
  } catch {
    return undefined;
  }
}

/** Equal for two texts that differ only in spacing, escapes, the order of keys and the spelling of numbers. */
export function canonicalJson(text: string): string {
  return parse(text)?.text ?? text;
}

/** MySQL keeps an integer of 64 bits, and any other number as a double. */
function survivesAsDouble(number: string): boolean {
  if (/^-?\d+$/.test(number) && BigInt(number) >= -(2n ** 63n) && BigInt(number) < 2n ** 64n) return true;
  return Number.isFinite(Number(number)) && exactNumber(String(Number(number))) === exactNumber(number);
}

/** What such a type cannot hold of this text, as a phrase. `numbers` is how it stores those. */
export function jsonLoss(text: string, numbers: 'decimal' | 'double'): string | undefined {
  const parsed = parse(text);
  if (!parsed) return 'text that is not JSON';
  if (parsed.repeatsKey) return 'an object that repeats a key';
  return numbers === 'double' && !parsed.numbers.every(survivesAsDouble) ? 'this many digits' : undefined;
}
