import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { measureCli, report, type Rig, type Settings } from './rig.js';

const ROWS = 100;

/** A plan of two columns in each of so many tables: the seconds that its first and its second `apply` take. */
async function timePlan(rig: Rig, count: number, folder: string): Promise<number[]> {
  const tables = Array.from({ length: count }, (_, i) => `planned_${i}`);
  const half = (i: number): string =>
    `(SELECT id - ${i * ROWS} AS id, raw FROM seed WHERE id > ${i * ROWS} AND id <= ${(i + 1) * ROWS})`;
  const both = (i: number): string => `${half(2 * i)} x JOIN ${half(2 * i + 1)} y USING (id)`;
  for (const [i, table] of tables.entries())
    await rig.load(
      table,
      `id BIGINT PRIMARY KEY, a ${rig.blob}, b ${rig.blob}`,
      `SELECT id, x.raw, y.raw FROM ${both(i)}`,
    );
  const path = join(folder, `plan-${count}.json`);
  const convert = tables.flatMap((table) =>
    ['a', 'b'].map((column) => ({ table, column, encode: 'base64' })),
  );
  writeFileSync(path, JSON.stringify({ convert }));

  const seconds = [];
  for (let run = 0; run < 2; run++)
    seconds.push((await measureCli(['apply', path, '--url', rig.url])).seconds);
  const text = rig.family === 'postgres' ? "convert_from(b, 'UTF8')" : 'b';
  for (const [i, table] of tables.entries())
    await rig.expectCount(
      `SELECT COUNT(*) FROM ${table} JOIN ${half(2 * i + 1)} s USING (id) WHERE raw = ${rig.decode(text)}`,
      ROWS,
    );
  await measureCli(['forget', '--all', '--purge', '--url', rig.url]);
  await rig.sql(`DROP TABLE ${tables.join()}`);
  return seconds;
}

/** Whether a plan's time is linear in its entries. */
export async function benchPlan(rig: Rig, { only }: Settings): Promise<void> {
  const name = `${rig.family} plan, 50 and 200 columns of ${ROWS} x 256 B`;
  if (!only.test(name)) return;
  await rig.seed('seed', 200 * ROWS, 256);
  const folder = mkdtempSync(join(tmpdir(), 'colcodec-plan-'));
  try {
    const [small, large] = [await timePlan(rig, 25, folder), await timePlan(rig, 100, folder)];
    report(name, {
      '50 columns s': small[0],
      '200 columns s': large[0],
      '200 over 50': large[0] / small[0],
      'again, 200 columns s': large[1],
      'again, 200 over 50': large[1] / small[1],
    });
  } finally {
    rmSync(folder, { recursive: true });
  }
}
