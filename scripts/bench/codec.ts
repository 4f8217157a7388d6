import { randomBytes } from 'node:crypto';
import { decode } from '../../src/codec/decode.js';
import { fromBase64, toBase64 } from '../../src/codec/index.js';
import { median, report, timed, type Rig, type Settings } from './rig.js';

const SIZE = 65_536;
const TIMES = 5000;

/** The codec alone, beside MariaDB's functions and Node's unchecked ones. Rates are of the decoded bytes. */
export async function benchCodec(rig: Rig, { runs, only }: Settings): Promise<void> {
  if (rig.family !== 'mariadb' || !only.test('codec')) return;
  const bytes = randomBytes(SIZE);
  const text = Buffer.from(toBase64(bytes));
  const reused = Buffer.alloc(SIZE);
  const decoded = fromBase64(text);
  if (!decoded.ok || !decoded.bytes.equals(bytes)) throw new Error('The codec gave a wrong result.');

  const rate = async (work: () => Promise<unknown>): Promise<number> => {
    const times = [];
    for (let run = 0; run < runs; run++) times.push(await timed(work));
    return Math.round((SIZE * TIMES) / 1e6 / median(times));
  };
  const local = (call: () => unknown): Promise<number> =>
    rate(async () => {
      for (let i = 0; i < TIMES; i++) call();
    });
  const server = (call: string): Promise<number> =>
    rate(() => rig.sql(`SELECT BENCHMARK(${TIMES}, ${call})`));

  const serverDecode = await server(`FROM_BASE64('${text.toString()}')`);
  for (const [name, ours, theirs, unchecked] of [
    [
      'decode',
      await local(() => fromBase64(text)),
      serverDecode,
      await local(() => Buffer.from(text.toString('latin1'), 'base64')),
    ],
    [
      'decode into reused memory, as batches and the server do,',
      await local(() => decode(text, { codec: 'base64', strict: false, repairs: [] }, () => reused)),
      serverDecode,
      await local(() => reused.write(text.toString('latin1'), 'base64')),
    ],
    [
      'encode',
      await local(() => toBase64(bytes)),
      await server(`TO_BASE64(X'${bytes.toString('hex')}')`),
      await local(() => bytes.toString('base64')),
    ],
  ] as const) {
    report(`codec ${name} of 64 KiB`, {
      'colcodec MB/s': ours,
      'server MB/s': theirs,
      'Buffer MB/s': unchecked,
      'over the server': ours / theirs,
    });
  }
}
