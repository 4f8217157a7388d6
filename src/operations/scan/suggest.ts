import { isCodec } from '../../codec/codecs.js';
import type { RepairName } from '../../codec/types.js';
import { MAX_CELL_BYTES } from '../../db/cells.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import { isPlainInteger, type Column, type Keyed } from '../../db/schema.js';
import { findColumn } from '../../plan/checks/columns.js';
import { commandLine } from '../../plan/options/command-line.js';
import type { Contents } from './contents.js';
import type { FormChange } from './form-change.js';

/** A conversion that a column's contents call for, in the words of a plan file. */
export interface Proposal {
  entry: {
    table: string;
    schema?: string;
    column: string;
    decode?: string;
    encode?: string;
    from?: string;
    to?: string;
    into: string;
    type?: string;
    jsonPath?: string;
    repair?: RepairName[];
    onUtf8?: 'keep';
    where?: string;
  };
  /** Why only the column's owner can tell whether it is right. */
  doubt?: string;
}

/** Commands are for a POSIX shell. */
export interface Suggestion {
  /** The command to run next. */
  next?: string;
  /** For values that look like digests or UUIDs, which only their owner can confirm: the command that makes them bytes. */
  ifDigests?: string;
  /** For `scan --plan`. */
  proposals?: Proposal[];
}

/** The code that checks a password reads its hash and its salt just as they are. */
const PASSWORD = /passw|pwd|(^|_)pass($|_)|(^|_)salt($|_)|bcrypt|argon/i;

export function dryRunOf({ encode, decode, ...options }: Proposal['entry']): string {
  const { table, schema, column, into, ...rest } = options;
  const codec = encode ?? decode;
  const verb = encode ? 'encode' : decode ? 'decode' : 'recode';
  return commandLine(verb, {
    table,
    schema,
    column,
    into,
    codec: codec !== 'base64' && codec,
    ...rest,
    dryRun: true,
  });
}

/** The rows that are encoded, where one integer tells them. */
function encodedRows({ key }: Keyed, { isEncodedAfter, firstKey, lastKey }: FormChange): string | undefined {
  if (key.length > 1 || !isPlainInteger(key[0])) return undefined;
  const [{ name, sql }] = key;
  const spelt = name === 'id' || /^[a-z]\w*_id$/.test(name) ? name : sql.parts[0];
  return isEncodedAfter ? `${spelt} >= ${firstKey[name]}` : `${spelt} <= ${lastKey[name]}`;
}

function doubtOf({ holds, shares, form, codec, compressed }: Contents): string | undefined {
  if (!codec && Object.values(compressed ?? {})[0] < 0.95) return `Only some of its values are ${form}.`;
  if (!codec) return `It is compressed with ${form}, and takes more room once it is inflated.`;
  // Data URIs and plain base64 decode alike.
  const plain = (shares.text ?? 0) + (shares.binary ?? 0) + (shares.unsure ?? 0);
  const layered = (shares['twice-encoded'] ?? 0) > 0.05 && form === codec;
  const codecs = Object.entries(shares).filter(([kind, share]) => isCodec(kind) && share > 0.05);
  return holds === 'mixed' && (plain > 0.05 || layered || codecs.length > 1)
    ? `Only some of its values are ${form}.`
    : undefined;
}

/** `where` is the scan's own. */
export function suggest(
  dialect: Dialect,
  keyed: Keyed,
  column: Column,
  contents: Contents & { changes?: FormChange },
  where: string | undefined,
): Suggestion {
  const { table } = keyed;
  const {
    holds,
    form,
    codec,
    oneLength,
    repairs = [],
    latin1,
    uuidOrder,
    jsonFields = [],
    changes,
  } = contents;
  if (PASSWORD.test(column.name)) return { next: undefined };
  const taken = new Set<string>();
  function entry(suffix: string, conversion: Partial<Proposal['entry']>): Proposal['entry'] {
    let into = `${column.name.slice(0, 32)}_${suffix.slice(0, 24)}`;
    while (findColumn(dialect, table, into) || taken.has(into.toLowerCase())) into += '2';
    taken.add(into.toLowerCase());
    const schema = table.schema === dialect.server.currentSchema ? undefined : table.schema;
    return {
      table: table.name,
      schema,
      column: column.name,
      into,
      ...conversion,
      where: conversion.where ?? where,
    };
  }
  const repairsOf = (names: RepairName[]): RepairName[] | undefined => (names.length > 0 ? names : undefined);
  const { fittingType } = dialect.ddl;
  // Where one type holds bytes of any length, there is none to choose.
  const hasSizes = fittingType('binary', 1) !== fittingType('binary', MAX_CELL_BYTES);
  const type = oneLength && hasSizes && form === codec ? `binary(${oneLength.bytes})` : undefined;
  const proposing = (...proposals: Proposal[]): Suggestion => ({
    next: dryRunOf(proposals[0].entry),
    proposals,
  });

  if (form) {
    const rows = changes && encodedRows(keyed, changes);
    const both = rows && where ? `(${where}) AND ${rows}` : rows;
    const decode = entry('decoded', { decode: form, repair: repairsOf(repairs), where: both });
    const earlier = findColumn(dialect, table, decode.into.replace(/2+$/, ''));
    const doubt = earlier ? `The table has a column ${earlier.name} already.` : doubtOf(contents);
    // The next value may have another length, so the type is only for a dry run to try.
    return { next: dryRunOf({ ...decode, type }), proposals: [{ entry: decode, doubt }] };
  }
  if (jsonFields.length > 0) {
    const fields = jsonFields.map(({ path, form: decode, repairs: own }) =>
      entry(/(\w*)(\[0\])*$/.exec(path)?.[1] || 'decoded', {
        decode,
        repair: repairsOf(own),
        jsonPath: path,
      }),
    );
    return proposing(
      ...fields.map((each) => ({
        entry: each,
        doubt: 'It copies a field, which stays in its document too.',
      })),
    );
  }
  if (latin1) {
    const recode = entry('utf8', {
      from: 'latin1',
      to: 'utf8mb4',
      onUtf8: latin1.withUtf8 ? 'keep' : undefined,
    });
    return proposing({
      entry: recode,
      doubt: latin1.isDeclared
        ? 'The application must then connect in UTF-8, to read the same text as now.'
        : 'Its text is not UTF-8. Other character sets look like Latin-1 too.',
    });
  }
  if (oneLength) {
    const digest = entry('decoded', { decode: oneLength.codec, type });
    const doubt = `It may hold ${oneLength.codec === 'uuid' ? 'UUIDs' : 'digests'}, which take half the room as bytes.`;
    return { next: undefined, ifDigests: dryRunOf(digest), proposals: [{ entry: digest, doubt }] };
  }
  // Bytes are at their smallest as they are, so to encode them is no finding.
  const isPlainBytes = holds === 'binary' && !/hash|digest/i.test(column.name);
  return { next: isPlainBytes ? dryRunOf(entry('encoded', { encode: uuidOrder ?? 'base64' })) : undefined };
}
