import { expect, onTestFinished, test } from 'vitest';
import { keyKinds } from '../../../scripts/bench/keys.js';
import { startLink } from '../../../scripts/bench/link.js';
import { decodeColumn } from '../../../src/index.js';
import { stopClock } from '../../support/clock.js';
import { eachServer, freshDatabase, networked } from '../../support/databases.js';

const HAS_FAST_PATHS = process.env.COLCODEC_FAST_PATHS !== 'off' && !process.env.COLCODEC_TEST_APPLICATION;
const DIGITS = `(${Array.from({ length: 10 }, (_, n) => `SELECT ${n} AS n`).join(' UNION ALL ')})`;
const IDS = `(SELECT 1 + a.n + 10 * b.n + 100 * c.n + 1000 * d.n + 10000 * e.n AS id
  FROM ${[...'abcde'].map((name) => `${DIGITS} ${name}`).join(', ')} WHERE e.n < 5) ids`;

eachServer(
  (server) => {
    test.each(['integer', 'text', 'composite'])(
      'the first job on 50,000 rows of 256 B takes at most 300 round trips: %s key',
      async (kind) => {
        const db = await freshDatabase(server);
        const { columns, values } = keyKinds(server.family)[kind];
        const text = `CONCAT(REPEAT(MD5(CONCAT(id)), 10), LEFT(MD5(CONCAT(-id)), 21), 'A==')`;
        await db.sql(
          `CREATE TABLE t (${columns}, v TEXT, d ${db.blob})`,
          `INSERT INTO t SELECT ${values}, ${text}, NULL FROM ${IDS}`,
        );
        stopClock();
        const link = await startLink(db.url, 2);
        onTestFinished(() => link.close());
        const knex = await db.connect({}, link.url);
        const result = await decodeColumn(knex, { table: 't', column: 'v', into: 'd' });
        expect(result).toMatchObject({ converted: 50_000, bytesAfter: 50_000 * 256 });
        expect(link.trips).toBeLessThanOrEqual(300);
        const [{ n }] = await db.sql(
          `SELECT COUNT(*) AS n FROM t WHERE d = ${server.mariadb ? 'FROM_BASE64(v)' : "decode(v, 'base64')"}`,
        );
        expect(Number(n)).toBe(50_000);
      },
    );
  },
  // MySQL gets one statement at a time, as does any connection that does not take the fast paths.
  (server) => networked(server) && !server.mysql && HAS_FAST_PATHS,
);
