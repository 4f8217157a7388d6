import { measureCli, report, type Measured, type Rig, type Settings } from './rig.js';

const SMALL = 300_000;

/** The key's columns, and their values from a seed row's id. */
const KEYS = {
  'dense ids': { columns: 'id BIGINT PRIMARY KEY', values: 'id' },
  'sparse ids': { columns: 'id BIGINT PRIMARY KEY', values: 'id * id' },
  'a composite key': {
    columns: 'grp INT, id BIGINT, PRIMARY KEY (grp, id)',
    values: 'FLOOR(id / 100000), id',
  },
  'large cells after small': { columns: 'id BIGINT PRIMARY KEY', values: 'id' },
};

/** Memory and time per row, at ten times the rows. */
export async function benchGrowth(rig: Rig, { scale, only }: Settings): Promise<void> {
  const small = Math.ceil(SMALL * scale);
  let seeded = false;
  for (const [shape, { columns, values }] of Object.entries(KEYS)) {
    const name = `${rig.family} growth with ${shape}`;
    if (!only.test(name)) continue;
    if (!seeded) await rig.seed('seed', small * 10, 256);
    seeded = true;
    const measured: Measured[] = [];
    for (const rows of [small, small * 10]) {
      // The last thousandth of the rows are 64 KiB each.
      const repeat =
        rig.family === 'mariadb' ? 'REPEAT(raw, 256)' : "decode(repeat(encode(raw, 'hex'), 256), 'hex')";
      const raw = shape.startsWith('large')
        ? `CASE WHEN id > ${rows * 0.999} THEN ${repeat} ELSE raw END`
        : 'raw';
      await rig.load(
        't',
        `v ${rig.text}, d ${rig.blob}, ${columns}`,
        `SELECT ${rig.encode(raw)}, NULL, ${values} FROM seed WHERE id <= ${rows}`,
      );
      measured.push(
        await measureCli(['decode', '--url', rig.url, '--table', 't', '--column', 'v', '--into', 'd']),
      );
      await rig.expectCount(`SELECT COUNT(*) FROM t WHERE d = ${rig.decode('v')}`, rows);
    }
    const [few, many] = measured;
    report(name, {
      rows: `${small} and ${small * 10}`,
      s: `${few.seconds.toFixed(2)} and ${many.seconds.toFixed(2)}`,
      'time per row, large over small': many.seconds / 10 / few.seconds,
      'peak MB': `${few.megabytes} and ${many.megabytes}`,
    });
  }
}

export async function benchScan(rig: Rig, { scale, only }: Settings): Promise<void> {
  const rows = Math.ceil(1_000_000 * scale);
  const name = `${rig.family} scan ${rows} x 256 B`;
  if (!only.test(name)) return;
  await rig.seed('seed', rows, 256);
  await rig.load('t', `id BIGINT PRIMARY KEY, v ${rig.text}`, `SELECT id, ${rig.encode('raw')} FROM seed`);
  const scan = await measureCli(['scan', '--url', rig.url, '--table', 't']);
  const parity = await measureCli(['parity', '--url', rig.url]);
  report(name, { s: scan.seconds, [`parity of ${parity.result.checked} inputs s`]: parity.seconds });
}
