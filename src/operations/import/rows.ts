/** From a source's records to rows for the table. */
import type { Allocate } from '../../codec/memory.js';
import type { Column, Key } from '../../db/schema.js';
import type { Problem, Warning } from '../../events.js';
import type { Field, SourceRecord } from '../../files/source.js';
import { RowConverter, rowTooLarge } from '../../rows/converter.js';
import { warningAt } from '../../rows/warnings.js';
import type { Cast } from '../../values/cast.js';
import { isProblem, notNull } from '../../values/steps.js';
import type { ImportPlan } from './plan.js';

/** A problem, with the column that has it if there is one. */
export type Fault = Problem & { column?: string };

export interface ImportedRow extends Pick<SourceRecord, 'file' | 'line'> {
  /** They go with the source's columns. */
  values: Field[];
  /** The first reason why it is rejected. */
  fault?: Fault;
  suspect?: Fault;
}

const LACKS_KEY: Problem = { code: 'BAD_RECORD', message: 'the record lacks the key' };

export class RowMaker {
  private readonly converter: RowConverter;
  private readonly keyPlaces: number[];

  constructor(
    private readonly plan: ImportPlan,
    private readonly columns: Column[],
  ) {
    const noNull = 'the field is empty or null, which means NULL, and the column is NOT NULL';
    this.converter = new RowConverter(
      columns.map((column) => ({
        convert: plan.readers.get(column) as Cast,
        ifNull: notNull(column, noNull),
      })),
    );
    this.keyPlaces = plan.target.key.map((column) => columns.indexOf(column));
  }

  rowsOf(records: SourceRecord[], allocate: Allocate): ImportedRow[] {
    const { columns, converter, keyPlaces } = this;
    const { server } = this.plan.db.dialect;
    return records.map(({ file, line, fields, fault }) => {
      const { results, suspects } = converter.convert(fields, allocate);
      const row: ImportedRow = { file, line, values: fields, fault, suspect: undefined };
      for (let i = 0; i < fields.length; i++) {
        const result = results[i] === undefined && keyPlaces.includes(i) ? LACKS_KEY : results[i];
        if (suspects?.[i]) row.suspect = { ...(suspects[i] as Problem), column: columns[i].name };
        if (isProblem(result)) row.fault ??= { ...result, column: columns[i].name };
        fields[i] = isProblem(result) ? undefined : result;
      }
      row.fault ??= rowTooLarge(fields, server);
      return row;
    });
  }

  /** As the server spells it. Undefined if the record has no valid key. */
  keyOf({ values }: ImportedRow): Key | undefined {
    const parts = this.keyPlaces.map((i) => values[i]);
    const { keyPartOf } = this.plan.db.dialect.values;
    return parts.every(Buffer.isBuffer)
      ? parts.map((part, i) => keyPartOf(this.plan.target.key[i], part))
      : undefined;
  }

  warningOf(row: ImportedRow, fault: Fault): Warning {
    const { db, target } = this.plan;
    const { file, line } = row;
    const key = this.keyOf(row);
    const position = fault.position ?? (line === undefined ? undefined : 0);
    const warning = warningAt({ ...target, dialect: db.dialect }, key, fault.column, { ...fault, position });
    return { ...warning, file, line };
  }
}
