/** A conversion under faults, and in place also its undo. A check of every cell follows each. */
import { Random } from '../../../src/operations/parity/random.js';
import type { Summary } from '../ordeal.js';
import type { Play, Round } from './round.js';
import { FaultTable } from './table.js';

const PACE = { most: 36, spacing: 30 };

function checkCounts(table: FaultTable, summary: Summary): void {
  const expected = table.expectedCounts();
  // A rerun with --into that comes after the end is a new job, which finds its cells unchanged.
  const converted = Number(summary.converted) + Number(summary.unchanged);
  if (expected && (converted !== expected.converted || summary.rejected !== expected.rejected))
    throw new Error(`The summary ${JSON.stringify(summary)} should say ${JSON.stringify(expected)}.`);
}

async function convert(round: Round, into: boolean): Promise<number> {
  const { seed, random, endure } = round;
  const direction = seed % 2 ? 'encode' : 'decode';
  const name = into ? 'convert --into' : 'convert in place';
  const run = { ...PACE, name, processes: seed % 3 === 0 ? 2 : 1 };
  // Small batches give the most commits. At the default size, a batch can take several pages.
  const common = ['--url', round.url, ...(seed % 7 === 6 ? [] : ['--batch-rows', '25'])];
  const target = into ? ['--into', 'd', ...(random.below(2) ? ['--on-server'] : [])] : [];
  const args = [direction, '--table', 't', '--column', 'v', ...target, ...common];
  const table = new FaultTable(round.knex, random, { direction, into });
  await table.create(round.family);

  let summary: Summary;
  try {
    if (!into && seed % 4 >= 2) {
      table.startWriter(new Random(-seed), round.isAtRisk);
      round.countWriter(name);
    }
    if (seed % 11 < 3) {
      // One after the other, so that the second shard cannot make up for the first.
      const half = { ...run, most: PACE.most / 2 };
      await endure([...args, '--shard', '1/2'], half);
      summary = await endure([...args, '--shard', '2/2'], half);
    } else summary = await endure(args, run);
  } finally {
    await table.stopWriter();
  }
  const checked = await table.check('converted');
  checkCounts(table, summary);
  if (into) return checked;
  await endure(['undo', '--job', String(summary.job), ...common], { ...run, name: 'undo' });
  return checked + (await table.check('undone'));
}

export const playInPlace: Play = (round) => convert(round, false);
export const playInto: Play = (round) => convert(round, true);
