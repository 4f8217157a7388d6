import { expect, test } from 'vitest';
import { base64, eachServer, freshDatabase, interruptAfter } from '../../support/databases.js';

eachServer((server) => {
  test('a dry run gives what the run gives, and writes nothing', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['Y2F0', '!', null, ' Y2F0', '/w==', base64('x'.repeat(70_000))]);
    const figures = ({ status, converted, rejected, nulls, bytesBefore, bytesAfter, warnings }) => ({
      status,
      converted,
      rejected,
      nulls,
      bytesBefore,
      bytesAfter,
      warnings,
    });
    const [inPlace, into] = [await db.decode({ dryRun: true }), await db.decode({ dryRun: true, into: 'd' })];
    expect([await db.tables(), Object.keys(await db.knex('t').first())]).toEqual([['t'], ['id', 'v']]);
    expect(into).toMatchObject({
      job: null,
      dryRun: { longestResult: 70_000, fittingType: server.mariadb ? 'MEDIUMBLOB' : 'bytea' },
    });
    expect(figures(into)).toEqual(figures(await db.decode({ into: 'd' })));

    await db.decode({ batchRows: 1, ...interruptAfter(1) });
    expect(figures(await db.decode({ dryRun: true }))).toEqual(figures(inPlace));
    expect(figures(await db.decode())).toEqual(figures(inPlace));
  });
});
