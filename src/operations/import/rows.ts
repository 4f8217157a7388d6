/** From a source's records to rows for the table. */
import type { Allocate } from '../../codec/memory.js';
import type { Column, Key } from '../../db/schema.js';
import type { Problem, Warning } from '../../events.js';
import type { Field, SourceRecord } from '../../files/source.js';
import { showKey } from '../../plan/checks/key.js';
import { overServerLimit } from '../../values/fit.js';
import type { FromField } from '../../values/from-field.js';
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

export class RowMaker {
  private readonly readers: FromField[];
  private readonly keyPlaces: number[];

  constructor(
    private readonly plan: ImportPlan,
    private readonly columns: Column[],
  ) {
    this.readers = columns.map((column) => plan.readers.get(column) as FromField);
    this.keyPlaces = plan.target.key.map((column) => columns.indexOf(column));
  }

  rowsOf(records: SourceRecord[], allocate: Allocate): ImportedRow[] {
    const { columns, readers, keyPlaces } = this;
    const { server } = this.plan.db.dialect;
    let suspect: Problem | undefined;
    const warn = (problem: Problem): void => void (suspect = problem);
    return records.map(({ file, line, fields, fault }) => {
      const row: ImportedRow = { file, line, values: fields, fault, suspect: undefined };
      let bytes = 0;
      for (let i = 0; i < fields.length; i++) {
        const field = fields[i];
        suspect = undefined;
        let value = field && readers[i](field, warn, allocate);
        // MariaDB would put the current time, or the next number, in place of some such NULLs.
        if (value === null && !columns[i].nullable)
          value = {
            code: 'CONSTRAINT',
            message: 'the field is empty or null, which means NULL, and the column is NOT NULL',
          };
        if (value === undefined && keyPlaces.includes(i))
          value = { code: 'BAD_RECORD', message: 'the record lacks the key' };
        if (suspect) row.suspect = { ...(suspect as Problem), column: columns[i].name };
        if (!value || Buffer.isBuffer(value)) bytes += ((fields[i] = value)?.length ?? 0) + 16;
        else [row.fault, fields[i]] = [row.fault ?? { ...value, column: columns[i].name }, undefined];
      }
      row.fault ??= overServerLimit(bytes, server);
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
    return {
      ...fault,
      file,
      line,
      position,
      table: target.table.name,
      key: key && showKey(db.dialect, target.key, key),
    };
  }
}
