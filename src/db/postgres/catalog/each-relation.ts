/** Asks the catalogue about many relations in one statement, since planning such a query takes far longer than running it. */
import type { Records, Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';

/** Gives the rows of `query` for each of the relations. */
type ForEach = (session: Session, relations: string[], query: (oid: Sql) => Sql) => Promise<Records[]>;

/** `oid` is an expression of `given`. */
const forEach =
  (oid: string): ForEach =>
  async (session, relations, query) => {
    const rows = await session.records(
      sql`SELECT colcodec_place, answer.* FROM (
          SELECT ${raw(oid)}, place FROM json_array_elements_text(${JSON.stringify(relations)}::json) WITH ORDINALITY AS n (given, place)
          OFFSET 0) AS each_relation (colcodec_oid, colcodec_place),
        LATERAL (${query(raw('colcodec_oid'))} OFFSET 0) AS answer`,
    );
    const answers = relations.map((): Records => []);
    for (const row of rows) answers[Number(row.colcodec_place) - 1].push(row);
    return answers;
  };

export const forEachOid = forEach('given::oid');
/** The names are quoted. One that is unknown has the oid NULL. */
export const forEachName = forEach('to_regclass(given)::oid');
