import { expect, test } from 'vitest';
import { startProcess } from '../../../scripts/cli.js';

const evaluate = async (code) => (await startProcess(process.execPath, ['-p', code]).ended).stdout.trim();

test('require works, and the codec loads no database code', async () => {
  const loadsKnex = "Object.keys(require.cache).some((path) => path.includes('knex'))";
  expect(await evaluate(`require('colcodec/codec').toBase64('cat') + ' ' + ${loadsKnex}`)).toBe('Y2F0 false');
  expect(await evaluate(`typeof require('colcodec').decodeColumn + ' ' + ${loadsKnex}`)).toBe(
    'function true',
  );
});
