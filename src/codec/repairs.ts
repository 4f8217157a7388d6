import { ALPHABETS, isSkipped } from './blocks.js';
import { REPAIRS, type CodecName, type DecodeOptions, type RepairName } from './types.js';

/** Text is handled as latin1, one character for each byte. No pattern here can backtrack over a long value. */
interface Repair {
  codecs: readonly CodecName[];
  /** Returns the pieces to decode: one, except for `chunks`. */
  apply(text: string, codec: CodecName): string | string[];
}

const PADDED = ['base64', 'base64url', 'base32'] as const;
const ALL = [...PADDED, 'hex'] as const;

/** Rewrites the padding of the last piece. */
function repad(text: string, codec: CodecName): string {
  if (codec === 'hex') return text;
  const skipped = (at: number): boolean => isSkipped(text.charCodeAt(at));
  let end = text.length;
  let present = 0;
  for (; end > 0 && (text[end - 1] === '=' || skipped(end - 1)); end--) if (text[end - 1] === '=') present++;
  let digits = 0;
  for (let i = text.lastIndexOf('=', end - 1) + 1; i < end; i++) if (!skipped(i)) digits++;
  const { block } = ALPHABETS[codec];
  const needed = (block - (digits % block)) % block;
  return needed === present || end === 0 ? text : text.slice(0, end) + '='.repeat(needed);
}

function splitAfterPadding(text: string): string | string[] {
  const pieces: string[] = [];
  let start = 0;
  for (let at = text.indexOf('='); at >= 0; at = text.indexOf('=', at)) {
    while (text[at] === '=' || isSkipped(text.charCodeAt(at))) at++;
    if (at === text.length) break;
    pieces.push(text.slice(start, at));
    start = at;
  }
  return pieces.length > 0 ? [...pieces, text.slice(start)] : text;
}

function restorePlus(text: string): string {
  const padding = text.indexOf('=');
  const end = padding < 0 ? text.length : padding;
  return text.slice(0, end).replaceAll(' ', '+') + text.slice(end);
}

const REPAIR: Record<RepairName, Repair> = {
  bom: { codecs: ALL, apply: (text) => text.replace(/^\xef\xbb\xbf/, '') },
  'data-uri': { codecs: ['base64'], apply: (text) => text.replace(/^data:[^,]{0,1000};base64,/i, '') },
  'escaped-newlines': { codecs: PADDED, apply: (text) => text.replace(/\\[rn]/g, '') },
  prefix: { codecs: ['hex'], apply: (text) => text.replace(/^[0\\]x/i, '') },
  case: { codecs: ['base32'], apply: (text) => text.replace(/[a-z]/g, (letter) => letter.toUpperCase()) },
  'url-safe': { codecs: ['base64'], apply: (text) => text.replaceAll('-', '+').replaceAll('_', '/') },
  plus: { codecs: ['base64'], apply: restorePlus },
  padding: { codecs: PADDED, apply: repad },
  chunks: { codecs: PADDED, apply: splitAfterPadding },
};

export function repairApplies(name: RepairName, codec: CodecName): boolean {
  return REPAIR[name].codecs.includes(codec);
}

/** The repairs that an option stands for with this codec, in the order in which they apply. */
export function expandRepairs(option: DecodeOptions['repair'], codec: CodecName): RepairName[] {
  const names: readonly string[] = option === 'all' ? ['all'] : (option ?? []);
  const unknown = names.find((name) => name !== 'all' && !Object.hasOwn(REPAIR, name));
  if (unknown !== undefined) throw new RangeError(`Unknown repair: ${unknown}.`);
  const wanted = (name: RepairName): boolean =>
    names.includes(name) || (names.includes('all') && name !== 'plus');
  return REPAIRS.filter((name) => wanted(name) && repairApplies(name, codec));
}

/** Applies expanded repairs, and tells which of them changed the text. */
export function applyRepairs(
  text: Buffer,
  codec: CodecName,
  names: readonly RepairName[],
): { pieces: Buffer[]; used: RepairName[] } {
  let current: string | string[] = text.toString('latin1');
  const used: RepairName[] = [];
  for (const name of names) {
    if (Array.isArray(current)) break;
    const next = REPAIR[name].apply(current, codec);
    if (next !== current) used.push(name);
    current = next;
  }
  return { pieces: [current].flat().map((piece) => Buffer.from(piece, 'latin1')), used };
}
