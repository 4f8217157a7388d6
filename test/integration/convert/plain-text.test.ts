import { expect, test } from 'vitest';
import { scanColumns } from '../../../src/index.js';
import { eachServer, freshDatabase, noise, ordinary } from '../../support/databases.js';
import { toBase64Url } from '../../../src/codec/index.js';

eachServer((server) => {
  test('warnings advise a repair for damaged base64, and none for plain text', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', 'Thanks', 'good luck', 'aGVsbG8']);
    const { warnings } = await db.decode({ into: 'raw' });
    expect(warnings.map(({ code, repairs }) => [code, repairs])).toEqual([
      ['MALFORMED', undefined],
      ['SUSPECT_SPACE', undefined],
      ['MALFORMED', ['padding']],
    ]);
  });

  test('nor does a scan advise one for plain text', async () => {
    const db = await freshDatabase(server);
    const encoded = Array.from({ length: 30 }, (_, i) => toBase64Url(noise(i, 100), { pad: true }));
    await db.table('TEXT', [...encoded, 'Thanks']);
    expect((await scanColumns(db.knex)).columns).toMatchObject([
      { codec: 'base64url', repairs: [], next: expect.not.stringContaining('--repair') },
    ]);
  });
}, ordinary);
