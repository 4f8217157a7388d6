/** Values that decode as the server would decode them, but probably not as their writer meant. */
import { suspectSpace } from '../codec/base64.js';
import type { CodecName, RepairName } from '../codec/types.js';
import type { Problem } from '../events.js';

/** Of text that decoded, with these repairs. */
export function suspectText(text: Buffer, codec: CodecName, repairs?: RepairName[]): Problem | undefined {
  // A byte-order mark has three bytes, and a prefix two.
  if (codec === 'hex' && text.length % 2 !== (repairs?.includes('bom') ? 1 : 0)) {
    return {
      code: 'SUSPECT_LENGTH',
      message:
        'the hex has an odd number of digits, so it may be cut short; it was read as if it began with 0',
      position: text.length,
    };
  }
  const position = codec === 'base64' && !repairs?.includes('plus') ? suspectSpace(text) : -1;
  if (position < 0) return undefined;
  return {
    code: 'SUSPECT_SPACE',
    message: `the space at position ${position} may be a lost +, but was skipped`,
    position,
    repairs: ['plus'],
  };
}

/** Of decoded bytes that go into a text column with no character set stated. */
export function suspectNul(bytes: Buffer): Problem | undefined {
  if (!bytes.includes(0)) return undefined;
  return {
    code: 'SUSPECT_NUL',
    message: 'the decoded text holds NULs; if it is UTF-16, use --charset utf16le, or utf16 for big-endian',
  };
}
