/** A file as bytes that can be read again from any place. What is piped, compressed or wide is first copied to disk. */
import { closeSync, createReadStream, fstatSync, openSync } from 'node:fs';
import { addAbortSignal, pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { ColcodecError } from '../errors.js';
import { STANDARD_STREAM } from './location.js';
import { readAt, Scratch } from './scratch.js';

export interface Input {
  /** Fills `into`, unless the input ends first. */
  read(position: number, into: Buffer): Promise<Buffer>;
  /** True if the file or the user said which character set it has. Its bytes are then UTF-8. */
  declared: boolean;
  /** Past any byte-order mark. */
  start: number;
  close(): void;
}

type Chunks = AsyncIterable<Buffer>;

const HEAD_BYTES = 64;
const starts = (head: Buffer, hex: string): boolean => head.toString('hex', 0, hex.length / 2) === hex;
const isGzip = (head: Buffer): boolean => starts(head, '1f8b');

/** By the byte-order mark, or by where the first letters have their zeros. */
function wideCharset(head: Buffer, name: string): string | undefined {
  const refuse = (what: string): never => {
    throw new ColcodecError('BAD_FILE', `${name} is ${what}. Save it as CSV in UTF-8.`);
  };
  if (starts(head, '504b0304') || starts(head, 'd0cf11e0')) refuse('a workbook or a ZIP archive');
  if (starts(head, 'fffe0000') || starts(head, '0000') || /^..000000/.test(head.toString('hex', 0, 4)))
    refuse('in UTF-32, or is not text');
  if (starts(head, 'fffe')) return 'utf-16le';
  if (starts(head, 'feff')) return 'utf-16be';
  const zero = head.subarray(0, 2).indexOf(0);
  return zero < 0 ? undefined : zero === 0 ? 'utf-16be' : 'utf-16le';
}

/** The stream's first bytes, and the whole of it. */
async function peek(chunks: Chunks): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  for (let next; head.length < HEAD_BYTES && !(next = await iterator.next()).done;)
    head = Buffer.concat([head, next.value]);
  async function* whole(): Chunks {
    yield head;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [head, whole()];
}

async function* toUtf8(chunks: Chunks, charset: string, name: string): Chunks {
  const decoder = new TextDecoder(charset, { fatal: true });
  const decode = (chunk?: Buffer): Buffer => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw new ColcodecError(
        'BAD_FILE',
        `${name} is not valid ${charset}: it is damaged, or in another character set.`,
      );
    }
  };
  for await (const chunk of chunks) yield decode(chunk);
  yield decode();
}

const markOf = (head: Buffer): number => (starts(head, 'efbbbf') ? 3 : 0);

/** Copies only as far as it is read, so that a file which is refused early is not copied whole. */
async function copied(given: Chunks, name: string, stated: string | undefined): Promise<Input> {
  let [head, chunks] = await peek(given);
  if (isGzip(head))
    [head, chunks] = await peek(pipeline(chunks, createGunzip({ chunkSize: 2 ** 18 }), () => {}));
  const charset = markOf(head) ? undefined : (wideCharset(head, name) ?? stated);
  const rest = (charset ? toUtf8(chunks, charset, name) : chunks)[Symbol.asyncIterator]();
  const copy = new Scratch();
  return {
    declared: charset !== undefined || markOf(head) > 0,
    start: markOf(head),
    async read(position, into) {
      for (let next; copy.size < position + into.length && !(next = await rest.next()).done;)
        copy.write(next.value);
      return copy.read(position, into);
    },
    close: () => copy.close(),
  };
}

function inPlace(fd: number, name: string, head: Buffer): Input {
  const before = fstatSync(fd);
  return {
    declared: markOf(head) > 0,
    start: markOf(head),
    async read(position, into) {
      const bytes = readAt(fd, position, into);
      const now = fstatSync(fd);
      if (now.size === before.size && now.mtimeMs === before.mtimeMs) return bytes;
      throw new ColcodecError(
        'FILE',
        `${name} changed while it was being read. Once it is whole, run the command again.`,
      );
    },
    close: () => closeSync(fd),
  };
}

/** `charset` is one that `TextDecoder` knows, and is for a file that does not show its own. */
export async function openInput(
  path: string,
  name: string,
  charset?: string,
  signal?: AbortSignal,
): Promise<Input> {
  const fd = path === STANDARD_STREAM ? undefined : openSync(path, 'r');
  if (fd !== undefined && fstatSync(fd).isFile()) {
    const head = readAt(fd, 0, Buffer.alloc(HEAD_BYTES));
    const isPlain = charset === undefined && /^[\t\n\r -~]{8}/.test(head.toString('latin1'));
    if (isPlain || markOf(head) > 0) return inPlace(fd, name, head);
  }
  const stream = fd === undefined ? process.stdin : createReadStream('', { fd, highWaterMark: 2 ** 18 });
  if (signal) addAbortSignal(signal, stream);
  try {
    const input = await copied(stream, name, charset);
    const close = (): void => {
      stream.destroy();
      input.close();
    };
    return { ...input, close };
  } catch (error) {
    stream.destroy();
    throw error;
  }
}
