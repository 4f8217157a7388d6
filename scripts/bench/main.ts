import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { benchCodec } from './codec.js';
import { benchConvert } from './convert.js';
import { benchEtl } from './etl.js';
import { benchFiles } from './files.js';
import { benchGrowth, benchScan } from './growth.js';
import { benchHistory } from './history.js';
import { Rig } from './rig.js';
import { benchStart } from './start.js';
import { benchSwap } from './swap.js';

const { values } = parseArgs({
  options: {
    runs: { type: 'string', default: '3' },
    scale: { type: 'string', default: '1' },
    only: { type: 'string', default: '' },
    server: { type: 'string', default: '' },
  },
});
const settings = { runs: Number(values.runs), scale: Number(values.scale), only: new RegExp(values.only) };

console.log(
  `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`,
);
for (const family of ['mariadb', 'postgres'] as const) {
  if (!family.startsWith(values.server)) continue;
  const rig = await Rig.start(family);
  console.log(rig.version);
  try {
    for (const bench of [
      benchCodec,
      benchStart,
      benchConvert,
      benchGrowth,
      benchHistory,
      benchScan,
      benchSwap,
      benchFiles,
    ])
      await bench(rig, settings);
  } finally {
    await rig.stop();
  }
}
await benchEtl(settings);
