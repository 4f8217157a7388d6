/** The steps of a sequence. Each runs on the real table, and checks what it did against the model. */
import type fc from 'fast-check';
import type { ColcodecError, ConvertOptions, ConvertResult, Notice, UndoOptions } from '../../src/index.js';
import {
  convert,
  Violation,
  type Cell,
  type CellModel,
  type Direction,
  type ModelJob,
} from './cell-model.js';
import { valueOf, type CellTable, type Form } from './cell-table.js';

export type Step = fc.AsyncCommand<CellModel, CellTable>;

export const FILTERS: Record<string, (id: number) => boolean> = {
  'all rows': () => true,
  'id = 2': (id) => id === 2,
  'id <= 4': (id) => id <= 4,
  'id >= 3': (id) => id >= 3,
  'id % 2 = 1': (id) => id % 2 === 1,
};

function step(name: string, run: Step['run'], check: Step['check'] = () => true): Step {
  return { check, run, toString: () => name };
}

function pacing({ shape }: CellTable, stop: boolean): Partial<UndoOptions> {
  return { batchRows: Math.ceil(shape.rows / 3), ...(stop && { maxRuntimeMs: 0, workers: 1 }) };
}

/** Resolves to undefined after a refusal, which must have changed nothing and have a cause that the model knows. */
async function attempt<T>(
  model: CellModel,
  table: CellTable,
  causes: RegExp | undefined,
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    return await work();
  } catch (error) {
    const { refused, message } = error as ColcodecError;
    if (!refused) throw error;
    await table.expectUnchanged(model, 'a refused command');
    const explained =
      causes?.test(message) ||
      (/unfinished/.test(message) && model.jobs.some(({ state }) => state === 'unfinished')) ||
      // As when the application has written every value since a job.
      (/cannot tell whether its values/.test(message) && model.jobs.length > 0) ||
      // A restore can also bring back, in a source, the very values that a job wrote to its target.
      (/no longer holds|values that are in/.test(message) && model.jobs.some(({ disturbed }) => disturbed));
    if (!explained) throw new Violation('refused', message);
    return undefined;
  }
}

export interface Conversion {
  direction: Direction;
  filter: string;
  into: boolean;
  nullBadRows: boolean;
  retry: boolean;
  stop: boolean;
}

function checkInPlace(
  model: CellModel,
  job: ModelJob,
  { direction, filter, nullBadRows, retry }: Conversion,
  id: number,
  now: Cell,
): void {
  const was = model.cells.get(id) as Cell;
  const earlier = job.writes.get(id);
  // A retry works from the original of a cell that its job set to NULL.
  const from = retry && was.value === null && earlier?.after === null ? earlier.before : was;
  const result = from.value === null ? null : convert(from.value, direction, retry);
  if (!FILTERS[filter](id) || now.value !== (result === undefined && nullBadRows ? null : result))
    throw new Violation(
      'wrong',
      `row ${id} went from ${JSON.stringify(was.value)} to ${JSON.stringify(now.value)}`,
    );
  if (from.made?.direction === direction && !model.isAmbiguous(id))
    throw new Violation('twice', `job ${job.id} ${direction}d row ${id}, as job ${from.made.job} had`);
  job.writes.set(id, { before: from, after: now.value });
  model.set(id, { ...now, made: { job: job.id, direction } });
}

function checkTarget(
  model: CellModel,
  job: ModelJob,
  { filter, retry }: Conversion,
  id: number,
  now: Cell,
): void {
  const was = model.cells.get(id) as Cell;
  const result = was.value === null ? null : (convert(was.value, 'decode', retry) ?? null);
  // A source that a job has already decoded is a reject, which has no result.
  const isRepeat = was.made?.direction === 'decode';
  const mayBeRejected = isRepeat || model.isAmbiguous(id);
  if (!FILTERS[filter](id) || (now.raw !== result && !(mayBeRejected && now.raw === null)))
    throw new Violation('wrong', `the target of row ${id} became ${JSON.stringify(now.raw)}`);
  if (isRepeat && now.raw && !model.isAmbiguous(id))
    throw new Violation(
      'twice',
      `job ${job.id} decoded row ${id} into its target, as job ${was.made?.job} had in place`,
    );
  if (was.raw || (was.raw === '' && now.raw === null)) job.writes.set(id, { before: was, after: now.raw });
  model.set(id, { ...was, raw: now.raw });
}

/** "Done" must be true of every cell, unless the application has been at the table since the job began. */
function checkDone(model: CellModel, job: ModelJob, { direction, filter, into }: Conversion): void {
  for (const [id, { value, made, raw }] of model.cells) {
    const result = value ? convert(value, direction) : undefined;
    if (job.disturbed || !FILTERS[filter](id) || result === undefined) continue;
    if ((!into || raw !== result) && made?.direction !== direction && !model.isAmbiguous(id))
      throw new Violation('not done', `job ${job.id} is done, but row ${id} is not ${direction}d`);
  }
  // Even so, a table that has lost all of the job's work must be noticed.
  const own = [...job.writes].filter(([, { before, after }]) => after !== null && after !== before.value);
  if (!into && own.length > 0 && own.every(([id, { before }]) => model.cells.get(id)?.value === before.value))
    throw new Violation('not done', `job ${job.id} is done, but every cell is as it found it`);
}

function causesOfRefusal({ jobs }: CellModel, { into, retry }: Conversion): RegExp | undefined {
  const wasDecoded = jobs.some((job) => !job.into && (job.options as Conversion).direction === 'decode');
  const causes = [
    retry && 'no rejects to retry',
    (retry || into) && 'since job \\d+ filled',
    into && 'did not convert from v',
    into && wasDecoded && 'has already decoded',
  ].filter(Boolean);
  return causes.length > 0 ? new RegExp(causes.join('|')) : undefined;
}

async function runConversion(model: CellModel, table: CellTable, conversion: Conversion): Promise<void> {
  const { direction, filter, into, nullBadRows, retry, stop } = conversion;
  const options: ConvertOptions = {
    ...pacing(table, stop),
    table: 't',
    column: 'v',
    key: table.shape.key,
    where: filter === 'all rows' ? undefined : filter,
    into: into ? 'raw' : undefined,
    onBadRow: nullBadRows ? 'null' : 'keep',
    ...(retry && { retryRejects: true, repair: 'padding' }),
  };
  const causes = causesOfRefusal(model, conversion);
  const operation = direction === 'encode' ? table.library.encodeColumn : table.library.decodeColumn;
  const result = await attempt<Partial<ConvertResult>>(model, table, causes, () =>
    operation(table.knex, options),
  );
  if (!result) return;
  const job = model.job(String(result.job), conversion, into);
  for (const [id, was, now] of await table.compare(model)) {
    if (into ? now.value !== was.value : now.raw !== was.raw)
      throw new Violation('wrong', `row ${id} changed in the other column`);
    if (now.value !== was.value || now.raw !== was.raw)
      (into ? checkTarget : checkInPlace)(model, job, conversion, id, now);
  }
  const cleared = [...job.writes.values()].filter(({ after }) => into && after === null).length;
  if ((result.cleared ?? 0) < cleared)
    throw new Violation('lost', `job ${job.id} erased ${cleared} values of its target in silence`);
  if (result.status !== 'done' || retry) return;
  job.state = 'done';
  checkDone(model, job, conversion);
}

export function conversion(drawn: Conversion): Step {
  const given = { ...drawn, direction: drawn.into || drawn.retry ? 'decode' : drawn.direction };
  const flags = Object.entries(given).flatMap(([name, value]) => (value === true ? name : value || []));
  return step(flags.join(' '), (model, table) => runConversion(model, table, given));
}

const pick = ({ jobs }: CellModel, back: number): ModelJob => jobs[jobs.length - 1 - (back % jobs.length)];
const hasJobs = ({ jobs }: Readonly<CellModel>): boolean => jobs.length > 0;

/** The command of an earlier job, which resumes it, reports it or runs afresh. */
export const repeat = (back: number, retry: boolean): Step =>
  step(
    `${retry ? 'retry' : 'repeat'} job -${back}`,
    (model, table) => {
      const earlier = pick(model, back).options as Conversion;
      return runConversion(model, table, {
        ...earlier,
        stop: false,
        retry: retry && earlier.direction === 'decode',
      });
    },
    hasJobs,
  );

async function runUndo(model: CellModel, table: CellTable, job: ModelJob, stop: boolean): Promise<void> {
  const reported = new Set<string>();
  let unrecognised = false;
  const onNotice = ({ message }: Notice): boolean =>
    (unrecognised ||= message.startsWith('No value in a sample'));
  const options = { ...pacing(table, stop), job: job.id, onNotice };
  const causes =
    job.state === 'forgotten'
      ? /no job/
      : job.into && job.writes.size === 0
        ? /nothing to undo/
        : /came later/;
  const result = await attempt(model, table, causes, () =>
    table.library.undoJob(table.knex, {
      ...options,
      onWarning: ({ key = {} }) => reported.add(Object.values(key)[0]),
    }),
  );
  if (!result) return;
  const field = job.into ? 'raw' : 'value';
  const mustFinish = result.status === 'done' && !job.undoneBefore;
  for (const [id, was, now] of await table.compare(model)) {
    const write = job.writes.get(id);
    const isOwn = write !== undefined && write.after === was[field];
    const expected = { ...was, [field]: isOwn ? write.before[field] : was[field] };
    if (now.value === was.value && now.raw === was.raw) {
      // In a column that the application has rewritten, a NULL is not taken for the job's.
      const doubted = unrecognised && job.disturbed && was.value === null;
      // A value that a later job wrote too is that one's to take back.
      const later = model.jobs.slice(model.jobs.indexOf(job) + 1).filter(({ into }) => !into && !job.into);
      if (later.some(({ writes }) => writes.get(id)?.after === was.value)) continue;
      if (mustFinish && !doubted && expected[field] !== was[field])
        throw new Violation('lost', `undo left row ${id} as job ${job.id} wrote it`);
      const isNew = write && !isOwn && was[field] !== null && was[field] !== write.before[field];
      if (mustFinish && isNew && table.shape.key === 'id' && !reported.has(String(id)))
        throw new Violation('not done', `undo did not report row ${id}`);
    } else if (!isOwn || now.value !== expected.value || now.raw !== expected.raw) {
      throw new Violation(
        model.restored ? 'wrong' : 'undo',
        `undo changed row ${id}, whose value was not that of job ${job.id}`,
      );
    } else model.set(id, { ...now, made: job.into ? was.made : write.before.made });
  }
  job.state = result.status === 'done' ? 'undone' : 'unfinished';
  job.undoneBefore = true;
}

export const undo = (back: number, stop: boolean): Step =>
  step(
    `undo job -${back}${stop ? ' stop' : ''}`,
    (model, table) => runUndo(model, table, pick(model, back), stop),
    hasJobs,
  );

export const forget = (back: number): Step =>
  step(
    `forget job -${back}`,
    async (model, table) => {
      const job = pick(model, back);
      const causes = job.state === 'forgotten' ? /no job/ : /only copy/;
      if (!(await attempt(model, table, causes, () => table.library.forgetJob(table.knex, { job: job.id }))))
        return;
      await table.expectUnchanged(model, 'forget');
      if (!job.undoneBefore && [...job.writes.values()].some(({ after }) => job.into || after === null))
        throw new Violation('lost', `forget dropped the only copy of a value of job ${job.id}`);
      job.state = 'forgotten';
    },
    hasJobs,
  );

/** The application sets a column in the rows of a filter, of which it inserts any that are gone; or it deletes them. */
export const write = (filter: string, what: 'value' | 'raw' | 'delete', form: Form): Step =>
  step(`write ${what} in ${filter}: ${Object.values(form).join(' ')}`, async (model, table) => {
    const serial = ++model.writes;
    for (let id = 1; id <= table.shape.rows + 1; id++) {
      if (!FILTERS[filter](id)) continue;
      const cell = model.cells.get(id) ?? { value: null, raw: null };
      if (what === 'delete') model.cells.delete(id);
      else
        model.set(id, {
          ...cell,
          [what]: valueOf(form, serial, id),
          made: what === 'raw' ? cell.made : undefined,
        });
    }
    model.disturb();
    await table.load(model);
  });

export const backUp = step('back up', async (model) => void (model.backup = new Map(model.cells)));

export const restore = step('restore', async (model, table) => {
  model.cells = new Map(model.backup);
  model.restored = true;
  model.disturb();
  await table.load(model);
});
