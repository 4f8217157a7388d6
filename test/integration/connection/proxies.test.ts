import { expect, test } from 'vitest';
import { decodeColumn, listJobs } from '../../../src/index.js';
import { base64, cli, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';
import { changing, dislikingPipelines } from '../../support/stand-ins.js';

const cells = { table: 't', column: 'v' };
const WORDS = Array.from({ length: 600 }, (_, i) => `café ${i}`);

eachServer((server) => {
  test.each([
    ['drops a client that pipelines', (client) => client.destroy()],
    ['never answers a client that pipelines', () => {}],
  ])('a proxy that %s gets one statement at a time', async (_, punish) => {
    const db = await freshDatabase(server);
    await db.table(db.text, WORDS.map(base64));
    const url = await dislikingPipelines(db, punish);
    expect(await cli(['decode', '--table', 't', '--column', 'v', '--url', url])).toMatchObject({ code: 0 });
    expect(await db.values()).toEqual(WORDS);
  });

  test('so does one that begins to drop such a client in the middle of a job', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, WORDS.map(base64));
    let hasBegun = false;
    const knex = await db.connect({}, await dislikingPipelines(db, (client) => hasBegun && client.destroy()));
    await decodeColumn(knex, { ...cells, batchRows: 100, onProgress: ({ rows }) => (hasBegun = rows > 0) });
    expect([hasBegun, await db.values()]).toEqual([true, WORDS]);
  });

  test.each([
    ['to', 'all 256 byte values', Buffer.from([0xfd, 0xfe, 0xff])],
    ['from', 'all 256 byte values', Buffer.from([0xfd, 0xfe, 0xff])],
    ['to', 'multi-byte text', Buffer.from('日')],
    ['from', 'multi-byte text', Buffer.from('日')],
    ['from', 'JSON', Buffer.from('"42"')],
  ])(
    'a link that changes what goes %s the server is refused before any write: %s',
    async (direction, sample, bytes) => {
      const db = await freshDatabase(server);
      await db.table(db.text, ['Y2F0']);
      // Without the fast paths, pg reads bytes as hex.
      const spellings = [
        bytes,
        ...(direction === 'from' && server.postgres ? [Buffer.from(`fc${bytes.toString('hex')}`)] : []),
      ];
      const url = await changing(db.url, direction, (data, pass) => {
        for (const spelling of spellings) if (data.includes(spelling)) data[data.indexOf(spelling) + 1] ^= 1;
        pass(data);
      });
      await expect(decodeColumn(await db.connect({}, url), cells)).rejects.toMatchObject({
        refused: true,
        message: expect.stringContaining(`A sample of ${sample} was changed on its way`),
      });
      expect([await db.tables(), await db.values()]).toEqual([['t'], ['Y2F0']]);
    },
  );

  test('a job whose checkpoints cannot be seen is not taken for done', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, WORDS.map(base64));
    await db.decode({ batchRows: 100, ...interruptAfter(100) });
    await db.sql('DELETE FROM colcodec_ranges');
    await expect(db.decode()).rejects.toThrow('The ledger shows no checkpoint of job 1');
    expect(await listJobs(db.knex)).toMatchObject([{ status: 'running' }]);
  });
}, ordinary);
