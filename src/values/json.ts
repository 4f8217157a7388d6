/**
 * JSON for a type that stores its meaning and not its text, as jsonb does. `JSON.parse` alone will not do: it rounds
 * numbers and drops repeated keys, which is what has to be noticed.
 */

/** A string, with the colon after it if it is a key; or a number. */
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|-?\d[\d.eE+-]*/gs;

const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:e(.+))?$/i;

/** A number as its digits and an exponent, with no zeros to spare. */
function exactNumber(text: string): string {
  const [, sign, whole, fraction = '', exponent = '0'] = NUMBER.exec(text) ?? [];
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

/**
 * The size of a number as MySQL 8.0 reads it, which rounds up to three times: it gathers digits in an integer while
 * that is exact, gathers more in a double, and then scales by a power of ten.
 */
function readRoughly(number: string): number {
  const [, , whole, fraction = '', exponent = '0'] = NUMBER.exec(number) ?? [];
  const digits = whole + fraction;
  let [exact, at] = [0n, 0];
  const longer = (): bigint => exact * 10n + BigInt(digits[at]);
  const wholeLimit = number[0] === '-' ? 2n ** 63n : 2n ** 64n - 1n;
  for (; at < whole.length && longer() <= wholeLimit; at++) exact = longer();
  for (; at >= whole.length && at < digits.length && exact < 2n ** 53n; at++) exact = longer();
  let value = Number(exact);
  // Of the fraction it takes 17 significant digits, where a first digit before the point does not count.
  const end = Math.max(whole.length, digits.search(/[1-9]/) + (whole === '0' ? 17 : 18));
  for (; at < Math.min(end, digits.length); at++) value = value * 10 + Number(digits[at]);
  const power = Number(exponent) + whole.length - at;
  const ten = (times: number): number => Number(`1e${times}`);
  if (power >= 0) return value * ten(power);
  return power >= -308 ? value / ten(-power) : value / ten(308) / ten(-power - 308);
}

/** How a type stores numbers. */
export type JsonNumbers = 'decimal' | 'double' | 'rough double';

/** MySQL keeps an integer of 64 bits, and any other number as a double. */
function survives(number: string, numbers: JsonNumbers): boolean {
  if (numbers === 'decimal') return true;
  if (/^-?\d+$/.test(number) && BigInt(number) >= -(2n ** 63n) && BigInt(number) < 2n ** 64n) return true;
  const nearest = Number(number);
  if (!Number.isFinite(nearest) || exactNumber(String(nearest)) !== exactNumber(number)) return false;
  return numbers === 'double' || readRoughly(number) === Math.abs(nearest);
}

/** What such a type cannot hold of this text, as a phrase. */
export function jsonLoss(text: string, numbers: JsonNumbers): string | undefined {
  const parsed = parse(text);
  if (!parsed) return 'text that is not JSON';
  if (parsed.repeatsKey) return 'an object that repeats a key';
  return parsed.numbers.every((number) => survives(number, numbers)) ? undefined : 'this many digits';
}
