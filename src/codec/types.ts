export const REPAIRS = [
  'bom',
  'data-uri',
  'escaped-newlines',
  'prefix',
  'case',
  'url-safe',
  'plus',
  'padding',
  'chunks',
] as const;
export type RepairName = (typeof REPAIRS)[number];

export interface EncodeOptions {
  /** Characters per line, or 0 for one line. The default is 76 for base64 and 0 for the others. */
  wrap?: number;
  /** Whether to fill the last block with `=`. The default is true. */
  pad?: boolean;
  /** Lower case, for hex and base32. */
  lower?: boolean;
}

export interface DecodeOptions {
  /** Accept only canonical text and line breaks. */
  strict?: boolean;
  /** Repairs to try on malformed text. `'all'` leaves out `plus`, which is a guess. */
  repair?: readonly (RepairName | 'all')[] | 'all';
}

export interface PacketLimit {
  /** The server's `max_allowed_packet`: fail where its function would give NULL and warning 1301. */
  maxAllowedPacket: number;
}

export type DecodeResult =
  | {
      ok: true;
      bytes: Buffer;
      /** The repairs that were needed, if any. */
      repairs?: RepairName[];
    }
  | {
      ok: false;
      /** Zero-based byte offset of the fault; the input's length if it ends too early. */
      position: number;
      /** Set when the input is over `maxAllowedPacket`, and so was not examined. */
      tooLarge?: true;
    };

export function asBuffer(input: Uint8Array | string): Buffer {
  if (Buffer.isBuffer(input)) return input;
  if (typeof input === 'string') return Buffer.from(input);
  if (input instanceof Uint8Array) return Buffer.from(input.buffer, input.byteOffset, input.byteLength);
  throw new TypeError('Expected a Uint8Array or a string.');
}

export type Direction = 'encode' | 'decode';
