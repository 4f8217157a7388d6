import { measureCli, report, type Measured, type Rig, type Settings } from './rig.js';

const SLICES = 10;

/** What the cells' history costs: the ledger's size, and the time and memory of a job that overlaps ten others. */
export async function benchHistory(rig: Rig, { scale, only }: Settings): Promise<void> {
  const small = Math.ceil(300_000 * scale);
  if (!only.test(`${rig.family} history`)) return;
  await rig.seed('seed', small * 10, 256);
  const encode = (...flags: string[]): Promise<Measured> =>
    measureCli(['encode', '--url', rig.url, '--table', 't', '--column', 'v', ...flags]);

  for (const rows of [small, small * 10]) {
    const load = (): Promise<void> =>
      rig.load('t', `id BIGINT PRIMARY KEY, v ${rig.blob}`, `SELECT id, raw FROM seed WHERE id <= ${rows}`);
    const text = rig.family === 'postgres' ? "convert_from(v, 'UTF8')" : 'v';
    const check = (): Promise<void> =>
      rig.expectCount(`SELECT COUNT(*) FROM t JOIN seed USING (id) WHERE raw = ${rig.decode(text)}`, rows);

    await load();
    const alone = await encode();
    await check();
    if (rig.family === 'mariadb') await rig.sql('ANALYZE TABLE colcodec_undo');
    const bytes = await rig.number(
      rig.family === 'postgres'
        ? "SELECT pg_total_relation_size('colcodec_undo')"
        : "SELECT DATA_LENGTH + INDEX_LENGTH FROM information_schema.TABLES WHERE TABLE_SCHEMA = DATABASE() AND TABLE_NAME = 'colcodec_undo'",
    );

    await load();
    // Each slice has rows in every page, so the last job consults all ten throughout.
    for (let slice = 0; slice < SLICES; slice++) await encode('--where', `id % ${2 * SLICES} = ${slice}`);
    const overlapping = await encode();
    await check();
    report(`${rig.family} history ${rows} x 256 B`, {
      'ledger bytes a cell, on disk': bytes / rows,
      'alone s': alone.seconds,
      'alone peak MB': alone.megabytes,
      'over ten jobs s': overlapping.seconds,
      'over ten jobs peak MB': overlapping.megabytes,
      skipped: overlapping.result.skipped,
    });
  }
}
