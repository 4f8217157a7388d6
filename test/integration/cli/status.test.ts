import { hostname } from 'node:os';
import { expect, test, vi } from 'vitest';
import { startCli } from '../../../scripts/cli.js';
import { listJobs, undoJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';

eachServer((server) => {
  test('it tells a running job from a dead one, and its command keeps the limits', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, [...Array(100).fill(base64('good')), ...Array(50).fill('bad!')]);
    const limits = '--on-bad-row null --max-rejects 5 --batch-rows 10 --sleep 500ms';
    const { child, ended } = startCli([
      'decode',
      '--table=t',
      '--column=v',
      ...limits.split(' '),
      '--url',
      db.url,
    ]);
    const running = await vi.waitUntil(
      async () => (await listJobs(db.knex)).find(({ progress }) => progress > 0),
      30_000,
    );
    expect(running).toMatchObject({ activity: 'running', processes: [{ host: hostname(), pid: child.pid }] });
    expect(running.rowsPerSecond).toBeGreaterThan(0);
    expect(running.secondsLeft).toBeGreaterThan(0);

    child.kill('SIGKILL');
    await ended;
    const [dead] = await listJobs(db.knex);
    expect(dead).toMatchObject({ status: 'running', activity: 'dead' });
    expect(dead.next).toBe(`colcodec decode --table t --column v --key id ${limits}`);
    expect((await db.cli(['status'])).stdout).toContain(
      `Job 1 has stopped: process ${child.pid} on ${hostname()} died`,
    );

    await db.cli(dead.next.replace('500ms', '0s').split(' ').slice(1));
    expect((await db.values()).filter((value) => value === null)).toHaveLength(5);
    expect(await listJobs(db.knex)).toMatchObject([{ activity: 'stopped' }]);
  });

  test('a process on another machine is dead once it has fallen silent', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['a', 'b']);
    await db.encode({ ...interruptAfter(1), batchRows: 1 });
    const row = () => db.knex('colcodec_undo').where('name', 'like', 'run%');
    const run = JSON.parse((await row().first()).data.toString());
    const activityAfter = async (silentMs) => {
      const changed = { ...run, host: 'elsewhere', hasStopped: false, seenAt: run.seenAt - silentMs };
      await row().update({ data: Buffer.from(JSON.stringify(changed)) });
      return (await listJobs(db.knex))[0].activity;
    };
    expect([await activityAfter(0), await activityAfter(60_000)]).toEqual(['running', 'dead']);
  });

  test("an undo's command has its own pacing, and none of the job's limits", async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['a', 'b', 'c']);
    await db.encode({ maxRejects: 5, batchRows: 1 });
    await db.run(undoJob, { job: 1, ...interruptAfter(1), batchRows: 1, maxLoad: 99 });
    const [{ next, activity }] = await listJobs(db.knex);
    expect([activity, next]).toEqual([
      'stopped',
      'colcodec undo --job 1 --batch-rows 1 --workers 1 --max-load 99',
    ]);
  });
}, ordinary);
