/** The forms that a value can have, written and read by Node's own functions. */
import { deflateRawSync, deflateSync, gunzipSync, gzipSync, inflateRawSync, inflateSync } from 'node:zlib';

export interface Form {
  /** `variant` picks one of the ways in which programs write it. */
  write(text: string, variant: number): Buffer;
  /** It may throw, or give other text, for bytes of another form. */
  read(stored: Buffer): string;
}

interface Layer {
  wrap(bytes: Buffer, variant: number): Buffer;
  unwrap(bytes: Buffer): Buffer;
}

const digits = (encoding: BufferEncoding): Layer => ({
  wrap: (bytes, variant) =>
    Buffer.from(bytes.toString(encoding) + (encoding === 'base64' && variant % 5 === 4 ? '\r\n' : '')),
  unwrap: (bytes) => Buffer.from(bytes.toString('latin1'), encoding),
});

const compression = (compress: typeof gzipSync, unwrap: Layer['unwrap']): Layer => ({
  wrap: (bytes, variant) => compress(bytes, { level: variant % 10 }),
  unwrap: (bytes) => unwrap(bytes),
});

const LAYERS: Record<string, Layer> = {
  base64: digits('base64'),
  base64url: digits('base64url'),
  hex: digits('hex'),
  gzip: compression(gzipSync, gunzipSync),
  zlib: compression(deflateSync, inflateSync),
  deflate: compression(deflateRawSync, inflateRawSync),
};

/** `name` is a chain, a character set, or empty for plain UTF-8. */
export function formNamed(name = ''): Form {
  const charset = name === 'latin1' ? name : 'utf8';
  const layers = name.split('+').flatMap((part) => LAYERS[part] ?? []);
  return {
    write: (text, variant) =>
      layers.reduceRight<Buffer>((bytes, { wrap }) => wrap(bytes, variant), Buffer.from(text, charset)),
    read: (stored) => layers.reduce((bytes, { unwrap }) => unwrap(bytes), stored).toString(charset),
  };
}

export interface Conversion {
  encode?: string;
  decode?: string;
  from?: string;
  to?: string;
  pad?: boolean;
}

export const CONVERSIONS: Conversion[] = [
  { decode: 'base64' },
  { decode: 'base64+gzip' },
  { decode: 'base64+base64' },
  { decode: 'zlib' },
  { encode: 'hex' },
  { encode: 'base64+deflate' },
  { encode: 'gzip' },
  { from: 'base64', to: 'base64url', pad: false },
  { from: 'hex', to: 'base64+zlib' },
  { from: 'latin1', to: 'utf8' },
];
