import { createHash } from 'node:crypto';
import { test } from 'vitest';
import { base64, eachServer, freshDatabase } from '../../support/databases.js';
import { followGuide } from '../../support/guide.js';

async function withMail(server) {
  const db = await freshDatabase(server);
  const body = (id) => base64(createHash('shake128', { outputLength: 900 }).update(String(id)).digest());
  const ids = Array.from({ length: 100 }, (_, i) => i + 1);
  await db.sql(
    `CREATE TABLE mail (id INT PRIMARY KEY, body ${db.text})`,
    `CREATE TABLE notes (id INT PRIMARY KEY, text ${db.text})`,
  );
  await db.insert(
    'mail',
    ids.map((id) => ({ id, body: `${id === 42 ? 'data:image/png;base64,' : ''}${body(id)}` })),
  );
  await db.insert(
    'notes',
    ids.map((id) => ({ id, text: `note ${id}` })),
  );
  return db;
}

eachServer(
  (server) => {
    test('docs/migration.md shows what its commands print', async () => {
      const db = await withMail(server);
      const before = async (command) => {
        if (before.verified) await db.sql('UPDATE mail SET body = NULL');
        before.verified ||= command.includes('verify');
      };
      await followGuide('docs/migration.md', { url: db.url, before });
    });

    test('and so does the README', async () => {
      await followGuide('README.md', { url: (await withMail(server)).url });
    });
  },
  (server) => server.since('10.4') && !server.variant,
);
