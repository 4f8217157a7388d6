import { columnCharset } from '../../codec/charsets.js';
import type { Question } from '../../db/dialect/dialect.js';
import { Random } from './random.js';

const times = <T>(count: number, make: (i: number) => T | T[]): T[] =>
  Array.from({ length: count }, (_, i) => make(i)).flat() as T[];
const latin1 = (text: string): Buffer => Buffer.from(text, 'latin1');
const ask = (
  codec: Question['codec'],
  direction: Question['direction'],
  input: Buffer,
  charset?: string,
): Question => ({ codec, direction, input, charset });

/** Made without colcodec's own encoder, so that a fault in it cannot hide. */
const wrapped = (bytes: Buffer): string => bytes.toString('base64').replace(/.{76}(?=.)/g, '$&\n');

function damage(random: Random, text: string, strays: string): Buffer {
  for (let edits = 1 + random.below(2); edits > 0; edits--) {
    // Half of the edits fall near the end, where the padding is.
    const at = Math.max(0, text.length - random.below(random.below(2) ? 5 : text.length + 1));
    text =
      text.slice(0, at) +
      (random.below(4) ? strays[random.below(strays.length)] : '') +
      text.slice(at + random.below(2));
  }
  return latin1(text);
}

function charsetInputs(random: Random): Question[] {
  const samples = ['', 'é', 'Жß', 'あい', '\u00a0', '😀'];
  return ['latin1', 'utf8', 'utf8mb4', 'ucs2', 'utf16', 'utf16le', 'utf32', 'sjis', 'gbk'].flatMap((name) => {
    const charset = columnCharset(name === 'utf8' ? 'utf8mb3' : name);
    return times(120, (i) => {
      const text = wrapped(random.bytes(random.below(70)));
      const at = random.below(text.length + 1);
      const input = charset.encode(text.slice(0, at) + samples[i % samples.length] + text.slice(at));
      return input ? [ask('base64', 'encode', input, name), ask('base64', 'decode', input, name)] : [];
    });
  });
}

/** The groups of inputs for a seed. Only MariaDB and MySQL have a character set for each value. */
export function generateInputs(seed: number, withCharsets: boolean): Record<string, Question[]> {
  const random = new Random(seed);
  const short = '=Q \n#';
  return {
    'lengths around line breaks': times(700, (length) => {
      const bytes = random.bytes(length);
      return [ask('base64', 'encode', bytes), ask('base64', 'decode', latin1(wrapped(bytes)))];
    }),
    'every byte value': times(256, (byte) => {
      const char = String.fromCharCode(byte);
      return [
        ...times(3, (i) => ask('base64', 'encode', Buffer.alloc(i + 1, byte))),
        ...times(5, (at) => ask('base64', 'decode', latin1('QUJD'.slice(0, at) + char + 'QUJD'.slice(at)))),
        ...[`QUJ${char}`, `Q${char}==`, `QQ=${char}=`, `QQ==${char}`].map((text) =>
          ask('base64', 'decode', latin1(text)),
        ),
      ];
    }),
    'damaged padding': [
      // Every string of four from a few telling characters.
      ...times(short.length ** 4, (n) =>
        ask(
          'base64',
          'decode',
          latin1(times(4, (i) => short[Math.floor(n / short.length ** i) % short.length]).join('')),
        ),
      ),
      ...times(3500, () =>
        ask(
          'base64',
          'decode',
          damage(random, wrapped(random.bytes(random.below(130))), '===Q \n\r\t\v\xa0-_#\0'),
        ),
      ),
    ],
    hex: [
      ...times(256, (byte) => [
        ask('hex', 'encode', Buffer.from([byte])),
        ask('hex', 'decode', Buffer.from([0x36, byte])),
      ]),
      ...times(500, (i) => {
        const bytes = random.bytes(i % 100);
        const text = i % 2 ? bytes.toString('hex') : bytes.toString('hex').toUpperCase();
        return [
          ask('hex', 'encode', bytes),
          ask('hex', 'decode', latin1(text)),
          ask('hex', 'decode', damage(random, text, 'aF0 gx')),
        ];
      }),
    ],
    ...(withCharsets && { 'character sets': charsetInputs(random) }),
  };
}
