import { expect, test } from 'vitest';
import { Arena } from '../../../src/engine/arena.js';

test('values keep their bytes while an arena outgrows its memory', () => {
  const arena = new Arena();
  const lengths = [0, 1, 100_000, 31_071, 1, 5_000_000, 12_000_000, 7];
  const values = lengths.map((length, i) => arena.allocate(length).fill(i));
  expect(values.map((value, i) => value.equals(Buffer.alloc(lengths[i], i)))).not.toContain(false);
});

test('an arena takes little memory for a small page, and uses it again', () => {
  const arena = new Arena();
  const { buffer } = arena.allocate(5000);
  expect(buffer.byteLength).toBeLessThan(2 ** 20);
  arena.reset();
  expect(arena.allocate(5000).buffer).toBe(buffer);
});
