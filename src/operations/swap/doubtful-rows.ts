/** Lets the server pass over rows that are plainly right, so that the proof need not fetch them. */
import type { ServerPair } from '../../db/dialect/converting.js';
import { join, sql, type Sql } from '../../db/sql.js';
import type { Plan } from '../../plan/conversion.js';
import { serverObstacle, serverPairs } from '../../rows/server-pairs.js';

/**
 * Text that is just what the encoder makes of some bytes decodes to those bytes. Encoding is the cheaper test, and
 * cannot fail. It is tried in both usual layouts.
 */
function asEncodings(pair: ServerPair): ServerPair[] {
  if (pair.direction === 'encode') return [pair];
  const back = {
    ...pair,
    source: pair.target,
    target: { ...pair.source, fixed: false },
    direction: 'encode',
  } as const;
  return [true, false].map((usual) => ({ ...back, wraps: usual && pair.codec === 'base64', lower: usual }));
}

/** A condition that holds for every row whose shadow may be wrong. Undefined where the server's functions cannot tell. */
export function doubtfulRows(plan: Plan): Sql | undefined {
  // Nothing is written, so what keeps the server from writing is no obstacle.
  const reading = {
    ...plan,
    pairs: plan.pairs.map((pair) => ({ ...pair, target: { ...pair.target, nullable: true } })),
    destination: { ...plan.destination, readBack: false },
  };
  const { converting } = plan.db.dialect.oracle;
  if (!converting || serverObstacle(reading)) return undefined;
  const [pair] = serverPairs(plan);
  const [source, shadow] = [pair.source.sql, pair.target.sql];
  const proven = asEncodings(pair).map((each) => sql`WHEN ${converting.examine(each)} < 0 THEN FALSE`);
  return sql`CASE WHEN ${source} IS NULL THEN ${shadow} IS NOT NULL WHEN ${shadow} IS NULL THEN TRUE ${join(proven, ' ')} ELSE TRUE END`;
}
