import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { columnMigration } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, noise, ordinary } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { followGuide } from '../../support/guide.js';

const rows = (count, make) => Array.from({ length: count }, (_, i) => ({ id: i + 1, ...make(i + 1) }));
const uuid = (id) =>
  noise(id, 16)
    .toString('hex')
    .replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
const comment = (id) => `Très bien, and thanks for post ${id}!`;
const payload = (id) => `Order ${id} has been paid, and ships from warehouse ${id * 7919}.`;

eachServer(
  (server) => {
    test('docs/recipes.md shows what its commands print, and they convert the values', async () => {
      const db = await freshDatabase(server);
      await db.sql(
        'CREATE TABLE attachments (id INT PRIMARY KEY, name text, content text NOT NULL, preview text)',
        'CREATE TABLE mails (id INT PRIMARY KEY, subject text, body text)',
        'CREATE TABLE passkeys (id INT PRIMARY KEY, credential text UNIQUE, token char(36) NOT NULL)',
        'CREATE TABLE comments (id INT PRIMARY KEY, body bytea)',
        'CREATE TABLE hooks (id INT PRIMARY KEY, event jsonb)',
      );
      const tables = {
        attachments: rows(400, (id) => ({
          name: `scan ${id}.pdf`,
          content: base64(noise(id, 9000)),
          preview: base64(noise(-id, 600)),
        })),
        mails: rows(100, (id) => ({ subject: `Ticket #${id}`, body: base64(noise(`mail ${id}`, 300)) })),
        passkeys: rows(20, (id) => ({ credential: base64(noise(`key ${id}`, 16)), token: uuid(id) })),
        comments: rows(50, (id) => ({ body: Buffer.from(comment(id), id < 40 ? 'latin1' : 'utf8') })),
        hooks: rows(30, (id) => ({
          event: { type: 'paid', data: { payload: base64(gzipSync(payload(id), { level: 0 })) } },
        })),
      };
      for (const [name, values] of Object.entries(tables)) await db.insert(name, values);
      const cwd = temporaryFolder();
      await followGuide('docs/recipes.md', { url: db.url, cwd });
      expect((await db.values('content', 'hex', 'attachments'))[6]).toBe(noise(7, 9000).toString('hex'));
      expect(await db.values('body', 'utf8', 'comments')).toEqual(
        tables.comments.map(({ id }) => comment(id)),
      );
      expect(await db.values('payload', 'utf8', 'hooks')).toEqual(tables.hooks.map(({ id }) => payload(id)));

      const { up, down } = columnMigration(pathToFileURL(join(cwd, 'auth.yaml')));
      await up(db.knex);
      expect((await db.values('credential', 'utf8', 'passkeys'))[0]).toBe(
        noise('key 1', 16).toString('base64url'),
      );
      await db.insert('passkeys', [{ id: 21, credential: '-_8', token: uuid(21) }]);
      await down(db.knex);
      expect(await db.knex('passkeys').orderBy('id')).toEqual([
        ...tables.passkeys,
        { id: 21, credential: '+/8=', token: uuid(21) },
      ]);
    });
  },
  (server) => server.postgres && ordinary(server),
);
