import { columnCharset, narrow } from '../../codec/charsets.js';
import type * as publicCodec from '../../codec/index.js';
import type { Answer, Question } from '../../db/dialect/dialect.js';
import type { Server } from '../../db/dialect/server.js';

/** The functions under test. */
export type Codec = Pick<typeof publicCodec, 'toBase64' | 'fromBase64' | 'toHex' | 'fromHex'>;

const BAD_BASE64 = 1958;
const OVER_PACKET = 1301;

export function ourAnswer(
  codec: Codec,
  { codec: name, direction, input, charset }: Question,
  maxAllowedPacket = Infinity,
): Answer {
  if (direction === 'encode') {
    const text = name === 'hex' ? codec.toHex(input) : codec.toBase64(input, { maxAllowedPacket });
    return text === null ? { bytes: null, warningCode: OVER_PACKET } : { bytes: Buffer.from(text) };
  }
  const set = name === 'base64' && charset ? columnCharset(charset) : undefined;
  const result =
    name === 'hex'
      ? codec.fromHex(input)
      : codec.fromBase64(set?.wide ? narrow(input, set) : input, { maxAllowedPacket });
  if (result.ok) return { bytes: result.bytes };
  if (result.tooLarge) return { bytes: null, warningCode: OVER_PACKET };
  return name === 'hex'
    ? { bytes: null }
    : { bytes: null, warningCode: BAD_BASE64, position: result.position };
}

const sameBytes = (a: Buffer | null, b: Buffer | null): boolean => (a && b ? a.equals(b) : a === b);

/** Where PostgreSQL's `encode` and `decode` are known to part from MariaDB's functions. */
function postgresDifference(
  { codec, direction, input }: Question,
  ours: Answer,
  theirs: Answer,
): string | undefined {
  const [our, their] = [ours.bytes?.toString('latin1'), theirs.bytes?.toString('latin1')];
  if (direction === 'encode') {
    if (codec === 'hex') return their === our?.toLowerCase() ? 'hex is in lower case' : undefined;
    return their === `${our}\n` && input.length % 57 === 0
      ? 'a full last line ends with a newline'
      : undefined;
  }
  const text = input.toString('latin1');
  if (their === undefined) {
    if (codec === 'hex') return text.length % 2 === 1 ? 'hex of odd length is refused' : undefined;
    return /[\v\f\xa0]/.test(text) ? 'the bytes 0B, 0C and A0 are not skipped' : undefined;
  }
  if (our !== undefined) return undefined;
  if (codec === 'hex')
    return text.replace(/[ \t\r\n]/g, '').toLowerCase() === theirs.bytes?.toString('hex')
      ? 'white space in hex is skipped'
      : undefined;
  return text.slice(0, ours.position).includes('=') ? 'data after padding is accepted' : undefined;
}

const describe = ({ bytes, warningCode, position }: Answer): string =>
  (bytes ? `${bytes.length} bytes` : 'NULL') +
  (warningCode ? ` with warning ${warningCode}` : '') +
  (position === undefined ? '' : ` at position ${position}`);

/** Undefined if the answers agree. The texts name no value. */
export function compareAnswers(
  { product }: Server,
  question: Question,
  ours: Answer,
  theirs: Answer,
): { known: string } | { mismatch: string } | undefined {
  const codeCounts =
    question.codec === 'base64' &&
    (product === 'MariaDB' || ours.warningCode === OVER_PACKET || theirs.warningCode === OVER_PACKET);
  const sameWarning =
    !codeCounts || (ours.warningCode === theirs.warningCode && ours.position === theirs.position);
  if (sameBytes(ours.bytes, theirs.bytes) && sameWarning) return undefined;
  const known = product === 'PostgreSQL' ? postgresDifference(question, ours, theirs) : undefined;
  if (known) return { known };
  const other = ours.bytes && ours.bytes.length === theirs.bytes?.length ? ', which differ' : '';
  return { mismatch: `the server gives ${describe(theirs)} and colcodec ${describe(ours)}${other}` };
}

export function notCompared({ product }: Server): string[] {
  if (product === 'MariaDB') return [];
  return [
    `warning codes and positions for bad base64: ${product} ${product === 'MySQL' ? 'gives NULL with no warning' : 'raises an error with no position'}`,
  ];
}
