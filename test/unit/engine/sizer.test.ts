import { expect, test } from 'vitest';
import { Sizer } from '../../../src/engine/sizer.js';

const BOUNDS = { rows: 25_000, bytes: 32 * 2 ** 20 };
const NEARBY = { count: 1, quickestMs: 0 };

/** The rows of each page, for rows that each take this long and this many bytes. */
function pageSizes({ msPerRow, bytesPerRow = 10, trips = NEARBY, bounds = BOUNDS }) {
  const sizer = new Sizer(bounds);
  return Array.from({ length: 5 }, () => {
    const { rows } = sizer.budget;
    sizer.observe(
      { passed: rows, bytes: rows * bytesPerRow },
      rows * msPerRow + trips.count * trips.quickestMs,
      trips,
    );
    return rows;
  });
}

test("quick pages grow fourfold, up to the largest page or the user's bound", () => {
  expect(pageSizes({ msPerRow: 0.01 })).toEqual([100, 400, 1600, 3000, 3000]);
  expect(pageSizes({ msPerRow: 0.01, bounds: { ...BOUNDS, rows: 7 } })).toEqual([7, 7, 7, 7, 7]);
});

test('slow pages settle at half a second', () => {
  expect(pageSizes({ msPerRow: 1 })).toEqual([100, 400, 500, 500, 500]);
});

test("a distant server's waits do not shrink a page", () => {
  expect(pageSizes({ msPerRow: 0.01, trips: { count: 3, quickestMs: 300 } })).toEqual([
    100, 400, 1600, 3000, 3000,
  ]);
});

test('large rows leave a margin in the bytes of a page, which has at least one', () => {
  expect(pageSizes({ msPerRow: 0.01, bytesPerRow: 2 ** 20 }).at(-1)).toBe(3);
  expect(pageSizes({ msPerRow: 0.01, bytesPerRow: 2 ** 26 }).at(-1)).toBe(1);
});

test('a batch takes another page only within its rows, its bytes and its time', () => {
  const sizer = new Sizer(BOUNDS);
  expect(sizer.hasRoom({ passed: 100, bytes: 1000 }, 10)).toBe(true);
  expect(sizer.hasRoom({ passed: 24_950, bytes: 1000 }, 10)).toBe(false);
  expect(sizer.hasRoom({ passed: 100, bytes: 29 * 2 ** 20 }, 10)).toBe(false);
  expect(sizer.hasRoom({ passed: 100, bytes: 1000 }, 300)).toBe(false);
});

test('each lock that is met halves the page, down to one row', () => {
  const sizer = new Sizer({ ...BOUNDS, rows: 5 });
  expect(Array.from({ length: 4 }, () => (sizer.backOff(), sizer.budget.rows))).toEqual([3, 2, 1, 1]);
});
