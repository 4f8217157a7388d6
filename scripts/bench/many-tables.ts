import { measureCli, report, type Rig, type Settings } from './rig.js';

const TABLES = 100;
const ROWS = 1000;

/** Whether a job slows down as the ledger fills with the jobs of other tables. */
export async function benchManyTables(rig: Rig, { only }: Settings): Promise<void> {
  const name = `${rig.family} many tables, ${TABLES} of ${ROWS} x 256 B one by one`;
  if (!only.test(name)) return;
  await rig.seed('seed', TABLES * ROWS, 256);
  const tables = Array.from({ length: TABLES }, (_, i) => `small_${i}`);
  // They have the same keys and column names, as a tenant's tables do, and different values.
  const shifted = (i: number): string =>
    `(SELECT id - ${i * ROWS} AS id, raw FROM seed WHERE id > ${i * ROWS} AND id <= ${(i + 1) * ROWS}) s`;
  for (const [i, table] of tables.entries())
    await rig.load(table, `id BIGINT PRIMARY KEY, v ${rig.blob}`, `SELECT id, raw FROM ${shifted(i)}`);

  const seconds: number[] = [];
  for (const table of tables)
    seconds.push((await measureCli(['encode', '--url', rig.url, '--table', table, '--column', 'v'])).seconds);

  const text = rig.family === 'postgres' ? "convert_from(v, 'UTF8')" : 'v';
  for (const [i, table] of tables.entries())
    await rig.expectCount(
      `SELECT COUNT(*) FROM ${table} JOIN ${shifted(i)} USING (id) WHERE raw = ${rig.decode(text)}`,
      ROWS,
    );
  await rig.sql(`DROP TABLE ${tables.join()}`);

  const [first, last] = [seconds.slice(0, 10), seconds.slice(-10)].map((ten) => ten.reduce((a, b) => a + b));
  report(name, { 'the first ten s': first, 'the last ten s': last, 'last over first': last / first });
}
