import type { Allocate } from '../codec/memory.js';
import { lengthOf, sameCell, type Row } from '../db/cells.js';
import type { Batch, Findings } from '../engine/step.js';
import type { Problem, Warning } from '../events.js';
import type { CellCount } from '../ledger/counts.js';
import type { Reject } from '../ledger/rejects.js';
import type { Pair, Plan } from '../plan/conversion.js';
import type { MediaTypeTarget } from '../plan/media-type.js';
import { overServerLimit, tooLarge } from '../values/fit.js';
import { chainOrNull, isProblem, notNull, type ColumnSteps, type ValueStep } from '../values/steps.js';
import { RowConverter, type Converted, type Result } from './converter.js';
import { mediaTypeWrite, refusedMediaType } from './media-types.js';
import { writeChanges, type Change } from './update.js';
import { rejectAt, warningAt } from './warnings.js';

/** A row with its results, and in `values` what is to be written. */
export interface ConvertedRow extends Change, Converted {
  cells: Row['cells'];
  /** What is to be written to the plan's column of media types. */
  mediaTypeValue?: Buffer | null;
  /** For a recode: the results that are the same as their sources, as ASCII is in UTF-8. */
  isSame?: boolean[];
}

/** What a caller has decided for a cell: to leave it, or to give it this value. Undefined converts it. */
export type Decision = 'leave' | Buffer | undefined;

export interface ConversionOptions {
  decide?(row: Row, pair: number): Decision;
  /** The sources stay in `rows`, even where they are not needed. */
  keepsSources?: boolean;
}

/** What a rejected cell's target becomes: left as it is, NULL, or the source's bytes. */
export type Fallback = 'leave' | 'null' | 'source';

/** Which of an `into` target's former values a job keeps in the ledger: all, or those that give way to NULL or to nothing. */
export type Keeping = 'all' | 'emptied';

/** A page's rows on their way from some of a table's columns to others, or to the same. */
export class Conversion {
  readonly rows: ConvertedRow[];
  private readonly inPlace: boolean;
  private longest = 0;
  private notText = 0;

  constructor(
    readonly plan: Plan,
    private readonly fallback: Fallback,
    rows: Row[],
    allocate: Allocate,
    { decide, keepsSources }: ConversionOptions = {},
  ) {
    this.inPlace = !plan.spec.into;
    const converter = new RowConverter(plan.pairs.map((pair) => this.stepsOf(pair)));
    const { length } = plan.pairs;
    const mayBeSame = plan.pipeline.verb === 'recode';
    const dropsSources = !this.inPlace && fallback !== 'source' && !keepsSources;
    this.rows = rows.map((given) => {
      const { key, cells } = given;
      const decisions = decide && plan.pairs.map((_, i) => decide(given, i));
      const taken = decisions ? decisions.map((decision, i) => (decision ? undefined : cells[i])) : cells;
      const { results, suspects, mediaTypes } = converter.convert(taken, allocate);
      const row: ConvertedRow = {
        key,
        cells,
        results,
        suspects,
        mediaTypes,
        values: new Array<undefined>(length),
      };
      for (let i = 0; i < length; i++) {
        const decision = decisions?.[i];
        const result = Buffer.isBuffer(decision) ? plan.pairs[i].fit(decision) : results[i];
        if (result === undefined) continue;
        if (mayBeSame && Buffer.isBuffer(result) && sameCell(cells[i], result)) (row.isSame ??= [])[i] = true;
        if (isProblem(result) && result.code === 'NOT_TEXT') this.notText++;
        this.settle(row, i, result);
        if (plan.mediaTypes) this.takeMediaType(row, plan.mediaTypes);
        // Only its length is needed from here on, and a buffer that is dropped early is cheap to collect.
        if (dropsSources && cells[i]) cells[i] = lengthOf(cells[i]);
      }
      return row;
    });
  }

  async write(batch: Batch): Promise<void> {
    const { destination } = this.plan;
    await this.writeMediaTypes(batch);
    const changes = this.rows.filter(({ values }) => values.some((value) => value !== undefined));
    for (const { change, column, problem } of await writeChanges(batch, destination, changes)) {
      const wasResult = !isProblem(change.results[column]);
      if (wasResult) this.settle(change, column, problem);
      // The server refused the result. The fallback, such as NULL, is tried once in its place.
      const values = change.values.map((value, i) => (i === column ? value : undefined));
      const stands =
        wasResult &&
        values[column] !== undefined &&
        (await writeChanges(batch, destination, [{ key: change.key, values }])).length === 0;
      if (!stands) change.values[column] = undefined;
    }
  }

  /** Whether writing this cell takes a value out of an `into` target, of a kind that is to be kept. */
  displaces({ cells, values }: ConvertedRow, i: number, keeping: Keeping): boolean {
    const [value, { current }] = [values[i], this.plan.pairs[i]];
    if (value === undefined || current === undefined || cells[current] === null) return false;
    return value === null || (lengthOf(cells[current]) > 0 && (keeping === 'all' || value.length === 0));
  }

  /** Rejects the cells that would displace a value, for a caller that cannot keep it. */
  spareTargets(keeping: Keeping): void {
    for (const row of this.rows) {
      this.plan.pairs.forEach(({ target }, i) => {
        if (!this.displaces(row, i, keeping)) return;
        row.values[i] = undefined;
        const message = `${target.name} holds another value, which only a run without --retry-rejects replaces`;
        if (!isProblem(row.results[i])) row.results[i] = { code: 'CHANGED', message };
      });
    }
  }

  tally(): Findings<CellCount> & { rejects: Reject[] } {
    const counts = {
      converted: 0,
      unchanged: 0,
      nulls: 0,
      cleared: 0,
      replaced: 0,
      mediaTypesDropped: 0,
      bytesBefore: 0,
      bytesAfter: 0,
      longest: this.longest,
      notText: this.notText,
    };
    const warnings: Warning[] = [];
    const rejects: Reject[] = [];
    for (const row of this.rows) {
      const { key, cells, results, values, suspects } = row;
      for (let i = 0; i < results.length; i++) {
        const result = results[i];
        const { name } = this.plan.pairs[i].source;
        if (!this.inPlace && this.displaces(row, i, 'all')) counts[values[i] ? 'replaced' : 'cleared']++;
        if (result === null) counts.nulls++;
        else if (isProblem(result)) {
          const reject = rejectAt(this.plan.destination, key, name, result);
          warnings.push(reject.warning);
          rejects.push(reject);
        } else if (result) {
          if (this.inPlace || values[i] !== undefined) counts.converted++;
          else counts.unchanged++;
          if (row.mediaTypes?.[i] && !this.plan.mediaTypes) counts.mediaTypesDropped++;
          counts.bytesBefore += lengthOf(cells[i]);
          counts.bytesAfter += result.length;
          if (suspects?.[i])
            warnings.push(warningAt(this.plan.destination, key, name, suspects[i] as Problem));
        }
      }
    }
    return { counts, warnings, rejects };
  }

  private stepsOf({ transform, fit, target, mediaTypeOf }: Pair): ColumnSteps {
    // A dry run suggests a type that holds even the results that do not fit this one.
    const measureAndFit: ValueStep = (bytes) => {
      this.longest = Math.max(this.longest, bytes.length);
      return fit(bytes);
    };
    return {
      convert: chainOrNull(transform, measureAndFit),
      ifNull: this.inPlace ? undefined : notNull(target),
      mediaTypeOf,
    };
  }

  /** A plan that keeps media types has one pair. */
  private takeMediaType(row: ConvertedRow, target: MediaTypeTarget): void {
    const value = mediaTypeWrite(
      target,
      row,
      Buffer.isBuffer(row.results[0]) ? row.mediaTypes?.[0] : undefined,
    );
    if (isProblem(value)) this.settle(row, 0, value);
    else if (value !== undefined) row.mediaTypeValue = value;
  }

  /** The media types are written before the cells, so that no cell is decoded whose media type the server refuses. */
  private async writeMediaTypes(batch: Batch): Promise<void> {
    const { destination, mediaTypes } = this.plan;
    if (!mediaTypes) return;
    const { column } = mediaTypes;
    const changes = this.rows.flatMap((row) =>
      row.mediaTypeValue === undefined ? [] : [{ key: row.key, values: [row.mediaTypeValue], row }],
    );
    for (const { change, problem } of await writeChanges(
      batch,
      { ...destination, columns: [column] },
      changes,
    ))
      this.settle(change.row, 0, refusedMediaType(column.name, problem));
  }

  /** Sets a cell's result, and with it the value to write: none, if the target already has it. */
  private settle(row: ConvertedRow, i: number, result: Result): void {
    const { current } = this.plan.pairs[i];
    row.results[i] = result;
    const value = isProblem(result) ? this.fallbackFor(row, i, result) : result;
    const present = current === undefined ? null : row.cells[current];
    row.values[i] = value === undefined || sameCell(present, value) ? undefined : value;
    if (this.inPlace || present === null || row.values[i] === undefined) return;
    // A target's value that is too large for undo to put back is not replaced.
    const unkeepable =
      typeof present === 'number'
        ? tooLarge(present)
        : overServerLimit(present.length, this.plan.db.dialect.server);
    if (unkeepable) [row.results[i], row.values[i]] = [unkeepable, undefined];
  }

  private fallbackFor(row: ConvertedRow, i: number, problem: Problem): Buffer | null | undefined {
    const source = row.cells[i];
    const unwritable = overServerLimit(lengthOf(source), this.plan.db.dialect.server);
    if (this.fallback === 'source' && Buffer.isBuffer(source)) {
      if (!unwritable) return source;
      row.results[i] = unwritable;
    }
    if (this.fallback === 'leave' || !this.plan.pairs[i].target.nullable) return undefined;
    // In place, NULL replaces the only copy, so it is used only where undo could put the original back.
    return this.inPlace && (unwritable || problem.code === 'TOO_LARGE' || problem.code === 'CONSTRAINT')
      ? undefined
      : null;
  }
}
