import { CODECS, type CodecName } from './codecs.js';
import { suspectSpace } from './formats/base64.js';
import { fresh } from './memory.js';
import { readsAsPlainText } from './plain-text.js';
import { applyRepairs, expandRepairs } from './repairs.js';
import type { DecodeResult, RepairName } from './types.js';

export interface DecodeRules {
  codec: CodecName;
  strict: boolean;
  /** As `expandRepairs` returns them. */
  repairs: readonly RepairName[];
}

const decodeAsIs = (text: Buffer, { codec, strict }: DecodeRules, allocate = fresh): DecodeResult =>
  CODECS[codec].decode(text, strict, allocate);

/** Undefined if no repair changes the text. */
function decodeRepaired(text: Buffer, rules: DecodeRules): DecodeResult | undefined {
  const { pieces, used, origin } = applyRepairs(text, rules.codec, rules.repairs);
  if (used.length === 0) return undefined;
  const parts: Buffer[] = [];
  let start = 0;
  for (const piece of pieces) {
    const result = decodeAsIs(piece, rules);
    if (!result.ok) return { ok: false, position: origin(start + result.position) };
    parts.push(result.bytes);
    start += piece.length;
  }
  return { ok: true, bytes: Buffer.concat(parts), repairs: used };
}

/**
 * Repairs touch only malformed text, except `plus`: the server would skip those spaces. A fault is the first that
 * the repairs do not mend, and its position is in the text as given.
 */
export function decode(text: Buffer, rules: DecodeRules, allocate = fresh): DecodeResult {
  const plain = decodeAsIs(text, rules, allocate);
  if (rules.repairs.length === 0) return plain;
  if (plain.ok && !(rules.repairs.includes('plus') && suspectSpace(text) >= 0)) return plain;
  const repaired = decodeRepaired(text, rules) ?? plain;
  return repaired.ok || (!plain.ok && repaired.position > plain.position) ? repaired : plain;
}

/** The repairs that would mend malformed text, if there are any. Plain text gets none, since they would garble it. */
export function suggestRepairs(text: Buffer, rules: DecodeRules): RepairName[] | undefined {
  const attempt = (...names: (RepairName | 'all')[]): RepairName[] | undefined => {
    const result = decodeRepaired(text, { ...rules, repairs: expandRepairs(names, rules.codec) });
    return result?.ok && !readsAsPlainText(text, result.bytes) ? result.repairs : undefined;
  };
  const safe = attempt('all');
  // Lost plus signs also look like missing padding. If they account for the length, they are the likelier cause.
  const guessed = attempt('all', 'plus');
  return guessed && !guessed.includes('padding') && (!safe || safe.includes('padding')) ? guessed : safe;
}
