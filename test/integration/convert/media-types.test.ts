import { expect, test } from 'vitest';
import { describeConversion } from '../../../src/cli/commands/convert.js';
import { completeSwap, listJobs, startSwap, undoJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, networked } from '../../support/databases.js';

const uri = (type, data) => `data:${type};base64,${base64(data)}`;
const VALUES = [uri('image/png', 'a'), uri('text/plain;charset=utf-8', 'b'), base64('c'), uri('', 'd'), null];
const TYPES = ['image/png', 'text/plain;charset=utf-8', null, null, null];
const keeping = { repair: 'data-uri', mediaTypeInto: 'mime' };

eachServer((server) => {
  test('a media type is kept in its column, or the summary says that it is not', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', VALUES);
    const dropped = await db.decode({ repair: 'all', dryRun: true });
    expect(describeConversion(dropped).join()).toContain('lack the media type of 2 data: URIs');
    await expect(db.decode({ mediaTypeInto: 'mime' })).rejects.toThrow('--repair data-uri');
    await expect(db.decode({ ...keeping, into: 'mime' })).rejects.toThrow('a column of its own');

    await db.decode({ ...keeping, batchRows: 1, ...interruptAfter(1) });
    expect((await listJobs(db.knex))[0].next).toContain('--media-type-into mime');
    const { job, ...result } = await db.decode(keeping);
    expect([result, await db.values(), await db.values('mime')]).toMatchObject([
      { converted: 4, mediaTypesDropped: 0 },
      ['a', 'b', 'c', 'd', null],
      TYPES,
    ]);
    await db.run(undoJob, { job });
    expect(await db.values()).toEqual(VALUES);
  });

  test('media types that a job has dropped cannot be kept afterwards, until it is undone', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', VALUES);
    await db.decode({ repair: 'data-uri' });
    await expect(db.decode(keeping)).rejects.toThrow('undo that job first');
    await db.run(undoJob, { job: 1 });
    await db.decode(keeping);
    expect(await db.values('mime')).toEqual(TYPES);
  });

  test('a retry of rejected data: URIs can bring the column of media types', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', VALUES);
    expect(await db.decode({ into: 'raw' })).toMatchObject({ rejected: 3 });
    expect(await db.decode({ ...keeping, into: 'raw', retryRejects: true })).toMatchObject({ rejected: 0 });
    expect([await db.values('raw'), await db.values('mime')]).toEqual([['a', 'b', 'c', 'd', null], TYPES]);
  });

  test('a cell stays as it is if its media type cannot be kept, or would replace another', async () => {
    const db = await freshDatabase(server);
    const values = [
      uri('a/b', '1'),
      uri('a/b', '2'),
      uri('a/too-long', '3'),
      uri('a/c', '4'),
      uri('a/d', '5'),
    ];
    await db.table('TEXT', values, 'mime VARCHAR(5) UNIQUE');
    await db.sql("UPDATE t SET mime = 'mine' WHERE id = 4", "UPDATE t SET mime = 'a/d' WHERE id = 5");
    const { warnings } = await db.decode(keeping);
    expect(warnings.map(({ key, code }) => key.id + code)).toEqual(['2CONSTRAINT', '3TOO_LONG', '4CHANGED']);
    expect([await db.values(), await db.values('mime')]).toEqual([
      ['1', ...values.slice(1, 4), '5'],
      ['a/b', null, null, 'mine', 'a/d'],
    ]);
    await db.decode({ ...keeping, retryRejects: true, overwrite: true });
    expect([(await db.values())[3], (await db.values('mime'))[3]]).toEqual(['4', 'a/c']);
  });

  test.skipIf(server.peerUrl)(
    "a swap keeps the media types in step with the application's writes",
    async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', VALUES, "note VARCHAR(9) DEFAULT 'mine'");
      const start = (options) =>
        db.run(startSwap, { table: 't', column: 'v', direction: 'decode', ...keeping, ...options });
      await expect(start({ mediaTypeInto: 'note' })).rejects.toMatchObject({ code: 'TARGET_NOT_EMPTY' });
      const { job } = await start();
      await db.sql(
        `UPDATE t SET v = '${base64('a')}' WHERE id = 1`,
        "UPDATE t SET mime = 'stale' WHERE id = 2",
        `UPDATE t SET v = '${uri('image/gif', 'e')}' WHERE id = 5`,
      );
      await db.run(completeSwap, { job });
      expect([await db.values(), await db.values('mime')]).toEqual([
        [...'abcde'],
        [null, TYPES[1], null, null, 'image/gif'],
      ]);
    },
  );
}, networked);
