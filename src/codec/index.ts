/** The public face of `colcodec/codec`. */
export * from './functions.js';
export {
  decodedLength,
  encodedLength,
  MAX_DECODE_INPUT,
  MAX_ENCODE_INPUT,
  MAX_STRING_ENCODE_INPUT,
} from './lengths.js';
export type { CodecName } from './codecs.js';
export type { DecodeOptions, DecodeResult, EncodeOptions, PacketLimit, RepairName } from './types.js';
