import { cpus, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { countOf } from '../servers/choice.js';
import { benchBeside } from './beside.js';
import { benchCodec } from './codec.js';
import { benchConvert } from './convert.js';
import { benchEtl } from './etl.js';
import { benchFiles } from './files.js';
import { benchGrowth, benchScan } from './growth.js';
import { benchHistory } from './history.js';
import { benchManyTables } from './many-tables.js';
import { benchPipe } from './pipe.js';
import { benchPlan } from './plan.js';
import { Rig } from './rig.js';
import { benchStart } from './start.js';
import { benchSwap } from './swap.js';
import { benchVerify } from './verify.js';

const { values } = parseArgs({
  options: {
    runs: { type: 'string', default: '3' },
    scale: { type: 'string', default: '1' },
    only: { type: 'string', default: '' },
    beside: { type: 'string' },
    server: { type: 'string', default: '' },
  },
});
let hasMatched = false;
const only = {
  test(name: string): boolean {
    const matches = new RegExp(values.only).test(name);
    hasMatched ||= matches;
    return matches;
  },
};
const settings = {
  runs: countOf('runs', values.runs),
  scale: Number(values.scale),
  only,
  beside: values.beside,
};
const families = (['mariadb', 'postgres'] as const).filter((family) => family.startsWith(values.server));
if (families.length === 0) throw new Error('--server takes mariadb or postgres.');

console.log(
  `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.versions.node}`,
);
for (const family of families) {
  const rig = await Rig.start(family);
  console.log(rig.version);
  try {
    for (const bench of [
      benchCodec,
      benchStart,
      benchConvert,
      benchBeside,
      benchVerify,
      benchGrowth,
      benchHistory,
      benchManyTables,
      benchPlan,
      benchScan,
      benchSwap,
      benchFiles,
    ])
      await bench(rig, settings);
  } finally {
    await rig.stop();
  }
}
await benchPipe(settings);
await benchEtl(settings);
if (!hasMatched) throw new Error('--only matches no benchmark.');
