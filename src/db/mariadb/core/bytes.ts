/**
 * The server guesses how long an expression's result can be. Where it passes the result through a temporary field, as for
 * GROUP_CONCAT or some joins, it cuts a longer one with no warning. Its guess is too low for a float, and for `quickBytes`.
 */
import { raw, sql, type Sql } from '../../sql.js';

export const binary = (value: Sql): Sql => sql`CAST(${value} AS BINARY)`;

/** As `binary`, which counts the characters of a text first. A result that has this in it needs `uncut`, unless it is ASCII. */
export const quickBytes = (value: Sql): Sql => sql`CONVERT(${value} USING binary)`;

/** A count of 1 that the server cannot foresee, and so it allows for a result of any length. */
const ONCE = raw('SIGN(RAND() + 1)');

/** `value`, or else `ifNull`, in a type that holds any length. */
export const uncut = (value: Sql, ifNull: Sql = raw('NULL')): Sql =>
  sql`IFNULL(${value}, REPEAT(${binary(ifNull)}, ${ONCE}))`;
