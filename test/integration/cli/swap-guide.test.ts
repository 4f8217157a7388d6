import { test } from 'vitest';
import { base64, freshDatabase, servers } from '../../support/databases.js';
import { followGuide } from '../../support/guide.js';

// The output names the account, so this takes a server that the suite has started.
const server = servers.find(
  (each) => each.since('10.5') && !each.variant && !each.peerUrl && /admin:\w+@127\.0\.0\.1/.test(each.url),
);

test.runIf(server)('the runbook for swap shows what its commands print', async () => {
  const db = await freshDatabase(server);
  await db.sql('CREATE TABLE mail (id INT PRIMARY KEY, body LONGTEXT NOT NULL, subject VARCHAR(80))');
  await db.insert(
    'mail',
    Array.from({ length: 1000 }, (_, i) => ({
      id: i + 1,
      body: i === 41 ? 'not base64!' : base64(`Letter ${i}`),
    })),
  );
  await followGuide('docs/swap.md', { url: db.url });
});
