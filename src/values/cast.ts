import { UTF8 } from '../codec/charsets.js';
import { encode } from '../codec/encode.js';
import { layoutOf } from '../codec/layout.js';
import type { Server } from '../db/dialect/server.js';
import { isAddress, isDated, type Column, type Family } from '../db/schema.js';
import type { Problem } from '../events.js';
import { withoutFullMask } from './canonical.js';
import { makeFit } from './fit.js';
import { jsonLoss } from './json.js';
import type { ValueStep } from './steps.js';
import { charsetOf, recode } from './text.js';

/**
 * From a value of one column to the same value for another, or why that column cannot hold it. These checks are
 * for what a server would round, trim or reinterpret in silence. What it refuses outright is left to it.
 */
export type Cast = ValueStep<Buffer | null>;

export interface CastRequest {
  from: Column;
  to: Column;
  /** The server that `to` is on. */
  server: Server;
  zeroDates: 'reject' | 'to-null';
}

const cannotHold = ({ type }: Column, what: string): Problem => ({
  code: 'BAD_VALUE',
  message: `${type} cannot hold ${what}`,
});
const decimalsOf = (text: string): number => /\.(\d*?)0*(?: BC)?$/.exec(text)?.[1].length ?? 0;
const isAny = ({ family }: Column, ...families: Family[]): boolean => families.includes(family);

/** For values that travel as ASCII text. */
function asText(check: (text: string) => string | null | Problem): Cast {
  return (value) => {
    const text = value.toString('latin1');
    const result = check(text);
    return result === text ? value : typeof result === 'string' ? Buffer.from(result, 'latin1') : result;
  };
}

function castText({ from, to, server }: CastRequest): Cast | undefined {
  if (!isAny(from, 'text', 'enum', 'set', 'json', 'uuid')) return undefined;
  // A set lists its members in its own order.
  const shared = to.members?.filter((member) => from.members?.includes(member));
  if (to.family === 'set' && (from.family !== 'set' || from.members?.join() !== shared?.join()))
    return undefined;
  // MySQL's JSON can hold numbers that it does not read back from its own text.
  const rewritten =
    to.normalises && !(from.normalises && from.variant === 'exact-json' && to.variant === 'exact-json');
  const numbers =
    to.variant === 'exact-json' ? 'decimal' : server.roundsJsonRoughly ? 'rough double' : 'double';
  const allowed = to.family === 'enum' ? (to.members ?? to.labels) : undefined;
  const [source, target] = [charsetOf(from) ?? UTF8, charsetOf(to) ?? UTF8];
  const fit = makeFit(to.members ? { ...to, maxBytes: undefined } : to, server);
  return (value) => {
    // A legacy column may hold bytes that its own character set does not assign.
    const bytes =
      source.name === target.name && source.name === from.charset && server.textHoldsNul && !from.unchecked
        ? value
        : recode(value, source, target);
    if (!Buffer.isBuffer(bytes)) return bytes;
    if (allowed && !allowed.includes(target.decode(bytes) ?? '')) return cannotHold(to, 'this value');
    const loss = rewritten && jsonLoss(bytes.toString(), numbers);
    if (loss) return cannotHold(to, loss);
    if (to.family === 'uuid' && !/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(bytes.toString()))
      return cannotHold(to, 'this text as it is spelt');
    return fit(bytes);
  };
}

function castNumber({ from, to }: CastRequest): Cast | undefined {
  const isFlag = (column: Column): boolean =>
    column.family === 'boolean' || (column.family === 'bit' && column.precision === 1);
  if (!isAny(from, 'integer', 'decimal') && !isFlag(from)) return undefined;
  if (isFlag(to))
    return asText((text) =>
      text === '0' || text === '1' ? text : cannotHold(to, 'a number other than 0 and 1'),
    );
  // YEAR reads 1 to 99, and the text 0, as years near 2000.
  if (to.variant === 'year')
    return asText((text) =>
      /^(0|\d{4})$/.test(text) ? text.padStart(4, '0') : cannotHold(to, 'this number'),
    );
  if (to.family === 'integer' && from.family !== 'decimal') return (value) => value;
  const scale = to.family === 'integer' ? 0 : (to.scale ?? Infinity);
  if (scale < 0 && from.type !== to.type) return undefined;
  return asText((text) => {
    if (decimalsOf(text) > Math.max(scale, 0)) return cannotHold(to, 'this many decimals');
    return scale === 0 ? text.replace(/\.0*$/, '') : text;
  });
}

function castFloat({ from, to, server }: CastRequest): Cast | undefined {
  // FLOAT(M,D) rounds to D decimals.
  if (from.family !== 'float' || (to.scale !== undefined && from.type !== to.type)) return undefined;
  return asText((text) => {
    const number = Number(text);
    if (!Number.isFinite(number)) return server.holdsInfinity ? text : cannotHold(to, 'an infinity or NaN');
    return to.precision === 32 && Math.fround(number) !== number ? cannotHold(to, 'this many digits') : text;
  });
}

const [ZERO, NINE, DASH] = Buffer.from('09-');

/** Whether it is of the years 1000 to 9999 and has no zero part. Nearly all are, and this spares making a string of them. */
function isOrdinaryDate(value: Buffer): boolean {
  const isZero = (at: number): boolean => value[at] === ZERO && value[at + 1] === ZERO;
  return (
    value[4] === DASH && value[0] !== ZERO && !isZero(5) && !isZero(8) && value[value.length - 1] <= NINE
  );
}

function castDate({ from, to, server, zeroDates }: CastRequest): Cast | undefined {
  if (!isDated(from)) return undefined;
  const checked = asText((given) => {
    let text = given;
    if (from.family === 'date' && to.family !== 'date') text = text.replace(/^[\d-]{10,}/, '$& 00:00:00');
    if (from.family !== 'date' && to.family === 'date') text = text.replace(/ 00:00:00(\.0+)?(?=$| )/, '');
    if (/^0000-|^\d{4}-(00|\d\d-00)/.test(text)) {
      if (zeroDates === 'to-null') return null;
      if (server.holdsInfinity) return cannotHold(to, 'a zero date; see zeroDates');
    }
    if (!server.holdsInfinity && !/^\d{4}-[\d :.-]+$/.test(text))
      return cannotHold(to, 'a date outside the years 0 to 9999');
    if (to.family === 'date' && text.includes(':')) return cannotHold(to, 'a time of day');
    return decimalsOf(text) > (to.scale ?? 0) ? cannotHold(to, 'this fraction of a second') : text;
  });
  const sameKind =
    (from.family === 'date') === (to.family === 'date') && (from.scale ?? 0) <= (to.scale ?? 0);
  return sameKind ? (value) => (isOrdinaryDate(value) ? value : checked(value)) : checked;
}

function castTime({ from, to }: CastRequest): Cast | undefined {
  if (!isAny(from, 'time', 'interval')) return undefined;
  if (from.type === to.type) return (value) => value;
  // An interval of, say, whole days drops the rest.
  if (to.finestUnit) return undefined;
  return asText((text) => {
    if (to.variant !== 'calendar-interval' && !/^-?\d+:\d\d:[\d.]+$/.test(text))
      return cannotHold(to, 'days or months');
    return decimalsOf(text) > (to.scale ?? 0) ? cannotHold(to, 'this fraction of a second') : text;
  });
}

function castBytes({ from, to, server }: CastRequest): Cast | undefined {
  const fit = makeFit(to, server);
  if (from.family === 'binary') return fit;
  if (from.family !== 'uuid') return undefined;
  return (value) => fit(Buffer.from(value.toString('latin1').replaceAll('-', ''), 'hex'));
}

function bytesToUuid({ to }: CastRequest): Cast {
  return (value) =>
    value.length === 16 ? encode(value, layoutOf('uuid')) : cannotHold(to, `${value.length} bytes`);
}

function castOther({ from, to }: CastRequest): Cast | undefined {
  if (from.type === to.type || (from.labels && from.family === 'other' && to.variant === 'text-array'))
    return (value) => value;
  if (!isAddress(from) || !isAddress(to)) return undefined;
  // Only PostgreSQL's has a netmask. The server refuses one that is left.
  return asText((text) => (to.variant === 'address-with-mask' ? text : withoutFullMask(text)));
}

/** Undefined if there is no safe way from the one type to the other. */
export function makeCast(request: CastRequest): Cast | undefined {
  const { from, to } = request;
  switch (to.family) {
    case 'binary':
      return castBytes(request);
    case 'uuid':
      return from.family === 'binary' ? bytesToUuid(request) : castText(request);
    case 'bit':
      if (from.family === 'bit') return from.precision === to.precision ? (value) => value : undefined;
      return to.precision === 1 ? castNumber(request) : undefined;
    case 'integer':
    case 'decimal':
    case 'boolean':
      return castNumber(request);
    case 'float':
      return castFloat(request);
    case 'date':
    case 'datetime':
    case 'instant':
      return castDate(request);
    case 'time':
    case 'interval':
      return castTime(request);
    case 'other':
      return castOther(request);
    default:
      return castText(request);
  }
}
