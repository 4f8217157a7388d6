import { expect, test } from 'vitest';
import { eachServer, freshDatabase } from '../../support/databases.js';

eachServer((server) => {
  test('--type makes the column of --into, and a result that does not fit is a reject', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'horse']);
    const options = { into: 'w', type: 'varchar(4)' };
    await expect(db.encode({ type: 'text' })).rejects.toThrow('--type is for a column that --into makes');
    await expect(db.encode({ ...options, type: 'date' })).rejects.toMatchObject({ code: 'USAGE' });
    const tooLong = { converted: 1, warnings: [{ code: 'TOO_LONG', key: { id: '2' } }] };
    expect([await db.encode({ ...options, dryRun: true }), await db.tables()]).toMatchObject([
      tooLong,
      ['t'],
    ]);
    expect(await db.encode(options)).toMatchObject(tooLong);
    expect([await db.values('w'), await db.knex('t').columnInfo('w')]).toMatchObject([
      ['Y2F0', null],
      { maxLength: 4 },
    ]);
    expect(await db.encode(options)).toMatchObject({ unchanged: 1 });
    await expect(db.encode({ ...options, type: 'varchar(9)' })).rejects.toThrow(/t\.w exists as .*\(4\)/);
  });

  test.runIf(server.postgres)(
    'a conversion names the publications that its DDL would stop, in the dry run too',
    async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      const said = async (options) =>
        (await db.encode(options)).notices
          .filter(({ code }) => code === 'PUBLISHED')
          .map(({ message }) => message);
      expect(await said({ into: 'w', dryRun: true })).toEqual([]);
      await db.sql('CREATE PUBLICATION everything FOR ALL TABLES');
      const both = [
        expect.stringMatching(/colcodec_\*.*publication everything/),
        expect.stringContaining('ALTER TABLE "public"."t" ADD COLUMN "w" text;'),
      ];
      expect([await said({ dryRun: true }), await said({ into: 'w', dryRun: true })]).toEqual([
        [both[0]],
        both,
      ]);
      expect([await said({ into: 'w' }), await said({ into: 'w' })]).toEqual([both, []]);
    },
  );
});
