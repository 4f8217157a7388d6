/** Proves the foreign keys that were suspended while the deferred rows were written, and excludes the rows that break one. */
import { sameTable } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { join, sql, type Sql } from '../../../db/sql.js';
import { amongKeys, childColumnsOf, lacksParent, selectRows, type TargetRow } from '../target-rows.js';
import type { DeferredTable } from './table.js';

/** New rows that are excluded take with them the rows that refer to them. Finding those now saves an attempt for each generation. */
async function excludeDescendants(
  session: Session,
  tables: DeferredTable[],
  orphans: [DeferredTable, TargetRow[]][],
): Promise<void> {
  for (let next = orphans.pop(); next; next = orphans.pop()) {
    const [{ plan, existing }, rows] = next;
    const listOf = (names: string[]): Sql => join(names.map((name) => plan.target.dialect.quote(name)));
    const keys = rows.filter(({ id }) => !existing.has(id)).map(({ key }) => key);
    for (const { child, parent } of plan.referrers) {
      const table = tables.find((each) => sameTable(each.plan.to.table, child.table));
      if (!table) continue;
      for (const among of amongKeys(plan, keys)) {
        const refers = sql`(${listOf(child.columns)}) IN (SELECT ${listOf(parent.columns)} FROM ${parent.sql} WHERE ${among})`;
        const found = (await selectRows(session, table.plan, child.sql, refers)).filter(
          ({ id }) => !table.excluded.writes.has(id),
        );
        for (const { id } of found) table.excluded.writes.add(id);
        if (found.length > 0) orphans.push([table, found]);
      }
    }
  }
}

/** An update can break a key that refers to other columns than the table's key. Only counting its orphans shows that. */
async function countOtherOrphans(session: Session, { plan }: DeferredTable): Promise<number> {
  let count = 0;
  for (const key of plan.referrers.filter((each) => !childColumnsOf(plan, each)))
    count += await session.number(sql`SELECT COUNT(*) FROM ${key.child.sql} WHERE ${lacksParent(plan, key)}`);
  return count;
}

export class KeyProof {
  private constructor(
    private readonly session: Session,
    private readonly tables: DeferredTable[],
    /** Orphans that the target had already are not this run's to mend. */
    private readonly orphansBefore: number[],
  ) {}

  /** Before anything is written. */
  static async begin(session: Session, tables: DeferredTable[]): Promise<KeyProof> {
    const counts = [];
    for (const table of tables) counts.push(await countOtherOrphans(session, table));
    return new KeyProof(session, tables, counts);
  }

  /** Checks each row that was written or deleted. False if that could not be done, because the source has changed meanwhile. */
  async checkRows(): Promise<boolean> {
    const orphans: [DeferredTable, TargetRow[]][] = [];
    for (const table of this.tables) {
      const found = await table.prove();
      if (!found) return false;
      orphans.push([table, found]);
    }
    await excludeDescendants(this.session, this.tables, orphans);
    return true;
  }

  /**
   * Checks the foreign keys that refer to other columns than a table's key. If one has broken, the next attempt deletes no
   * row of that table that others refer to. If it breaks again, the attempt after that updates none of the table's rows.
   */
  async checkOtherKeys(): Promise<boolean> {
    for (const [i, table] of this.tables.entries()) {
      if ((await countOtherOrphans(this.session, table)) <= this.orphansBefore[i]) continue;
      if (table.excluded.otherKeys) for (const id of table.existing) table.excluded.writes.add(id);
      table.excluded.otherKeys = true;
      return false;
    }
    return true;
  }
}
