import { join, runsOf, sql, type Sql } from './sql.js';

const FLAGS_PER_NUMBER = 30;

/** Integer expressions that have a bit for each of the values, which is set if that is NULL. */
export const nullFlags = (values: Sql[]): Sql[] =>
  [...runsOf(values, FLAGS_PER_NUMBER)].map((run) =>
    join(
      run.map((value, i) => sql`CASE WHEN ${value} IS NULL THEN ${2 ** i} ELSE 0 END`),
      ' + ',
    ),
  );
