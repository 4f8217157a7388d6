/** Random sequences of swap commands and of writes between and during them. After each, every row must be as the application left it. */
import fc from 'fast-check';
import type { Knex } from 'knex';
import { abortSwap, ColcodecError, completeSwap, forgetJob, startSwap } from '../../src/index.js';
import { createDatabase, open, query } from '../servers/server.js';
import { afterProof, columnsOf } from '../swap-events.js';
import { isExchanged, SwapTable, type SwapModel } from './swap-table.js';
import { takeCopy, writes, type Write } from './swap-writes.js';

type Command = fc.AsyncCommand<SwapModel, SwapTable>;

function command({ name, run }: Write, check: (model: SwapModel) => boolean = () => true): Command {
  return {
    check,
    toString: () => name,
    run: (model, table) => run(model, table).then(() => table.check(model)),
  };
}

function ensure(holds: boolean, what: unknown): void {
  if (!holds) throw new Error(`Unexpected: ${JSON.stringify(what)}`);
}

/** Resolves to undefined if the command is refused as conflicting with a job. */
const orConflict = <T>(result: Promise<T>): Promise<T | undefined> =>
  result.catch((error: unknown) =>
    error instanceof ColcodecError && error.code === 'JOB_CONFLICT' ? undefined : Promise.reject(error),
  );

const start = (stopEarly: boolean): Command =>
  command({
    name: stopEarly ? 'swap start, for one batch' : 'swap start',
    async run(model, table) {
      const pace = stopEarly ? { maxRuntimeMs: 0, batchRows: 1 } : {};
      const started = startSwap(table.tool, { ...table.startOptions, ...pace });
      // It may refuse or report a finished swap. The check of the rows shows that it converted nothing again.
      if (isExchanged(model)) return void (await orConflict(started));
      const result = await started;
      ensure(result.rejected === 0 || table.shape.indexed, result);
      ensure(stopEarly || result.phase === 'ready', result);
      if (result.job !== null)
        Object.assign(model, { job: result.job, phase: result.phase === 'ready' ? 'ready' : 'begun' });
      await takeCopy.run(model, table);
    },
  });

const complete = (during?: Write): Command =>
  command(
    {
      name: during ? `swap complete, and after its proof: ${during.name}` : 'swap complete',
      async run(model, table) {
        const onNotice = during && afterProof(table.tool, () => during.run(model, table));
        const result = await orConflict(completeSwap(table.tool, { job: model.job as string, onNotice }));
        ensure(
          model.phase === 'begun' ? !result : result?.phase === 'done' && result.rejected === 0,
          result ?? 'a refusal',
        );
        if (result) model.phase = 'done';
      },
    },
    ({ phase }) => phase === 'begun' || phase === 'ready' || phase === 'done',
  );

const abort = command(
  {
    name: 'swap abort',
    async run(model, { tool, knex }) {
      const result = await orConflict(abortSwap(tool, { job: model.job as string }));
      ensure(isExchanged(model) === !result, result ?? 'a refusal');
      if (!result) return;
      model.phase = 'none';
      const columns = await columnsOf(knex);
      ensure(columns.join() === 'id,v,n', columns);
    },
  },
  ({ phase }) => phase !== 'none' && phase !== 'forgotten',
);

const forget = command(
  {
    name: 'forget',
    async run(model, { tool }) {
      await forgetJob(tool, { job: model.job as string });
      model.phase = 'forgotten';
    },
  },
  ({ phase }) => phase === 'done',
);

/** Whatever the sequence has left, the swap can be taken to its end. */
async function finish(model: SwapModel, table: SwapTable, last: Write | undefined): Promise<void> {
  if (model.phase === 'none' || model.phase === 'begun') await start(false).run(model, table);
  for (const step of [complete(last), forget]) if (step.check(model)) await step.run(model, table);
}

async function clear(knex: Knex): Promise<void> {
  await query(knex, 'DROP TABLE IF EXISTS t');
  if (await knex.schema.hasTable('colcodec_jobs')) await knex('colcodec_jobs').delete();
}

/** `url` is of an account that may create a database. Throws at the first violation, with the shortest sequence found. */
export async function checkSwapSequences({
  url,
  runs,
  seed,
}: {
  url: string;
  runs: number;
  seed: number;
}): Promise<void> {
  const database = await createDatabase(url);
  const [knex, tool] = [await open(database.url), await open(database.url)];
  const anyWrite = writes.map((write) => command(write));
  const commands = fc.commands(
    [
      fc.oneof(
        { weight: 20, arbitrary: anyWrite },
        { weight: 2, arbitrary: fc.boolean().map(start) },
        { weight: 1, arbitrary: fc.option(writes, { nil: undefined }).map(complete) },
        { weight: 1, arbitrary: fc.constantFrom(abort, forget) },
      ),
    ],
    { maxCommands: 14, size: 'max' },
  );
  const shape = fc.record({ nullable: fc.boolean(), indexed: fc.boolean() });
  try {
    await fc.assert(
      fc.asyncProperty(
        shape,
        fc.boolean(),
        commands,
        fc.option(writes, { nil: undefined }),
        async (shape, stopEarly, steps, last) => {
          await clear(knex);
          const table = new SwapTable(knex, tool, shape);
          const model = await table.create();
          await start(stopEarly).run(model, table);
          await fc.asyncModelRun(() => ({ model, real: table }), steps);
          await finish(model, table, last);
        },
      ),
      { numRuns: runs, seed, includeErrorInReport: true },
    );
  } finally {
    await Promise.all([knex.destroy(), tool.destroy()]);
    await database.drop();
  }
}
