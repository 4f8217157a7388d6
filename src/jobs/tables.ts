/** Takes many tables through some work, and decides what one table's error means for the rest. */
import { SnapshotLost } from '../db/snapshot.js';
import { EndedEarly, type EarlyEnd } from '../engine/control.js';
import { sideBySide } from '../engine/side-by-side.js';
import { ColcodecError } from '../errors.js';

export interface TablePolicy<Table> {
  /** Begins the message of the table's errors, unless that begins so already. */
  nameOf?(table: Table): string;
  /** Hears of every error. `isRefusal` says that nothing had been written. */
  onFailure(table: Table, error: ColcodecError, isRefusal: boolean): void;
  /** Whether the other tables go on. */
  goesOnAfter(error: ColcodecError): boolean;
  /** With this, an early end is noted for each table that it meets. Without, it is thrown on. */
  onEarlyEnd?(table: Table, reason: EarlyEnd): void;
}

export class TableRunner<Table> {
  constructor(private readonly policy: TablePolicy<Table>) {}

  /** Checks every table before any is written, `width` at a time, and throws the refusals as one error. */
  async checkAll(
    tables: Table[],
    check: (table: Table, i: number) => Promise<void>,
    width = 1,
  ): Promise<void> {
    const byTable = tables.map((): ColcodecError[] => []);
    await sideBySide(tables, width, (table, i) => this.attempt([table], () => check(table, i), byTable[i]));
    const refusals = byTable.flat();
    if (refusals.length > 0)
      throw new ColcodecError(refusals[0].code, refusals.map(({ message }) => message).join('\n'));
  }

  /** One piece of work, whose failure is that of all these tables. */
  async attempt(tables: Table[], work: () => Promise<void>, refusals?: ColcodecError[]): Promise<void> {
    const { nameOf, onFailure, goesOnAfter, onEarlyEnd } = this.policy;
    try {
      await work();
    } catch (error) {
      if (error instanceof EndedEarly && onEarlyEnd)
        return tables.forEach((table) => onEarlyEnd(table, error.reason));
      if (error instanceof SnapshotLost && error.ddl) error.ddl.source ??= nameOf?.(tables[0]);
      if (!(error instanceof ColcodecError)) throw error;
      const name = nameOf && tables.map(nameOf).join(', ');
      if (name && ![' ', '.', ':'].some((next) => error.message.startsWith(name + next)))
        error.message = `${name}: ${error.message}`;
      const isRefusal = refusals !== undefined && error.refused;
      for (const table of tables) onFailure(table, error, isRefusal);
      if (goesOnAfter(error)) return;
      if (!isRefusal) throw error;
      refusals.push(error);
    }
  }
}

/** Checks each of some things, and throws all their refusals as one error. `nameOf` begins each message. */
export function checkEach<Item>(
  items: Item[],
  check: (item: Item) => Promise<unknown>,
  nameOf?: (item: Item) => string,
): Promise<void> {
  const runner = new TableRunner<Item>({ nameOf, onFailure() {}, goesOnAfter: () => false });
  return runner.checkAll(items, async (item) => void (await check(item)));
}
