import { isSkipped } from './blocks.js';
import { CODECS, type CodecName } from './codecs.js';
import { DATA_URI_HEAD } from './data-uri.js';
import { REPAIRS, type DecodeOptions, type EncodeOptions, type RepairName } from './types.js';

/** Text is handled as latin1, one character for each byte. No pattern here can backtrack over a long value. */
interface Repair {
  /** Returns the pieces to decode: one, except for `chunks`. */
  apply(text: string, codec: CodecName): string | string[];
  /** Where a position in the result lay in `text`. Without this, nothing before the text's end has moved. */
  origin?(position: number, text: string): number;
}

function dropHead(head: RegExp): Repair {
  return {
    apply: (text) => text.replace(head, ''),
    origin: (position, text) => position + (head.exec(text)?.[0].length ?? 0),
  };
}

const ESCAPED_NEWLINE = /\\[rn]/g;

function beforeUnescaping(position: number, text: string): number {
  for (const { index } of text.matchAll(ESCAPED_NEWLINE)) {
    if (index > position) break;
    position += 2;
  }
  return position;
}

/** Rewrites the padding of the last piece. */
function repad(text: string, codec: CodecName): string {
  const skipped = (at: number): boolean => isSkipped(text.charCodeAt(at));
  let end = text.length;
  let present = 0;
  for (; end > 0 && (text[end - 1] === '=' || skipped(end - 1)); end--) if (text[end - 1] === '=') present++;
  let digits = 0;
  for (let i = text.lastIndexOf('=', end - 1) + 1; i < end; i++) if (!skipped(i)) digits++;
  const { block = 1 } = CODECS[codec];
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
  bom: dropHead(/^\xef\xbb\xbf/),
  'data-uri': dropHead(DATA_URI_HEAD),
  'escaped-newlines': {
    apply: (text) => text.replace(ESCAPED_NEWLINE, ''),
    origin: beforeUnescaping,
  },
  prefix: dropHead(/^[0\\]x/i),
  case: { apply: (text) => text.replace(/[a-z]/g, (letter) => letter.toUpperCase()) },
  'url-safe': { apply: (text) => text.replaceAll('-', '+').replaceAll('_', '/') },
  plus: { apply: restorePlus },
  padding: { apply: repad },
  chunks: { apply: splitAfterPadding },
};

export function repairApplies(name: RepairName, codec: CodecName): boolean {
  return CODECS[codec].repairs.includes(name);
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

/** To decode text that was written without padding, or in lower case, is to repair that. */
export function repairsToRead({ pad = true, lower }: EncodeOptions): RepairName[] {
  return [...(pad ? [] : ['padding' as const]), ...(lower ? ['case' as const] : [])];
}

export interface Repaired {
  pieces: Buffer[];
  /** The repairs that changed the text. */
  used: RepairName[];
  /** From a position in the pieces, laid end to end, to the same place in the text as given. */
  origin(position: number): number;
}

/** Applies expanded repairs. */
export function applyRepairs(text: Buffer, codec: CodecName, names: readonly RepairName[]): Repaired {
  let current: string | string[] = text.toString('latin1');
  const steps: { name: RepairName; before: string }[] = [];
  for (const name of names) {
    if (Array.isArray(current)) break;
    const next = REPAIR[name].apply(current, codec);
    if (next !== current) steps.push({ name, before: current });
    current = next;
  }
  return {
    pieces: [current].flat().map((piece) => Buffer.from(piece, 'latin1')),
    used: steps.map(({ name }) => name),
    origin: (position) =>
      steps.reduceRight(
        (at, { name, before }) => REPAIR[name].origin?.(at, before) ?? Math.min(at, before.length),
        position,
      ),
  };
}
