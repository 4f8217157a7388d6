import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { base64, bytes, eachServer, freshDatabase, networked, servers } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { followGuide } from '../../support/guide.js';

eachServer(
  (server) => {
    test('the commands of docs/files.md give the output that it shows', async () => {
      const db = await freshDatabase(server);
      const instant = server.mariadb ? 'TIMESTAMP NULL' : 'timestamptz';
      await db.sql(
        `CREATE TABLE people (id INT PRIMARY KEY, name ${db.text}, joined ${instant}, photo ${db.blob})`,
        'CREATE TABLE mail (id INT PRIMARY KEY, body TEXT)',
      );
      await db.insert('people', [
        {
          id: 1,
          name: 'Zoë',
          joined: db.knex.raw(`${server.mariadb ? 'FROM_UNIXTIME' : 'to_timestamp'}(1709547072)`),
          photo: bytes('ffd8ff'),
        },
        { id: 2, name: '', joined: null, photo: null },
        { id: 3, name: '=1+1', joined: null, photo: bytes('') },
      ]);
      await db.insert('mail', [
        { id: 1, body: base64('%PDF-1.7\n%%EOF') },
        { id: 2, body: `data:image/svg+xml;base64,${base64('<svg/>')}` },
        { id: 3, body: null },
      ]);
      const cwd = temporaryFolder();
      writeFileSync(join(cwd, 'new.csv'), 'ID;Name;Photo\n2;Pat;YQ==\n4;Ann;YW!j\n5;Lee;\n');
      await followGuide('docs/files.md', { url: db.url, cwd });
    });
  },
  (server) => server === servers.find(networked),
);
