/** Decides whether a conversion is one that the server's own functions can take part in. */
import type { ServerLayout, ServerPair } from '../db/dialect/converting.js';
import { holdsBytes } from '../db/schema.js';
import type { Sql } from '../db/sql.js';
import { usage } from '../errors.js';
import type { Pair, Plan } from '../plan/conversion.js';
import type { Recipe } from '../values/recipe.js';
import { charsetOf } from '../values/text.js';

const SERVER_LINE = 76;

/** Repairs are no obstacle: they touch only text that the server is not given. */
export function recipeObstacle(recipe: Recipe): string | undefined {
  const { direction, codec, wrap, pad, strict, charset } = recipe;
  if (recipe.laterSteps || recipe.jsonPath !== undefined) return 'the conversion has several steps';
  if (recipe.layout) return 'its encoder has another layout';
  if (codec !== 'base64' && codec !== 'hex') return `it has no ${codec} function`;
  if (charset !== undefined) return 'a character set is named';
  if (direction === 'decode') return strict ? 'its decoder is not strict' : undefined;
  const usual = codec === 'hex' ? wrap === 0 : pad && (wrap === 0 || wrap === SERVER_LINE);
  return usual ? undefined : 'its encoder has another layout';
}

function pairObstacle({ source, target }: Pair, { direction }: Recipe): string | undefined {
  const unusual = [source, target].find((column) => !holdsBytes(column));
  if (unusual) return `${unusual.name} is of the type ${unusual.type}`;
  if (!target.nullable) return `${target.name} is NOT NULL`;
  if (target.family === 'text' && direction === 'decode')
    return `${target.name} holds text, which must be checked for its character set`;
  if (target.family === 'text' && target.fixed) return `${target.name} pads its values`;
  const text = direction === 'decode' ? source : target;
  if (charsetOf(text)?.wide) return `${text.name} is in ${text.charset}`;
  return source.unchecked && direction === 'encode'
    ? `${source.name} may hold bytes that are not text`
    : undefined;
}

/** Why no cell of this plan can be converted on the server, if that is so. */
export function serverObstacle({ db, table, spec, pairs, source, destination }: Plan): string | undefined {
  const { oracle, server } = db.dialect;
  if (!oracle.converting) return `${server.product}'s functions are not known to equal colcodec's`;
  if (table.nonTransactional)
    return `${table.name} uses ${table.nonTransactional}, which cannot take back a write`;
  if (destination.readBack) return 'the writes have side effects, so each value is read back';
  if (source.columns.length !== 2 * pairs.length) return 'media types are stored too';
  return recipeObstacle(spec.recipe) ?? pairs.map((pair) => pairObstacle(pair, spec.recipe)).find(Boolean);
}

/** For a recipe that has no obstacle. */
export const serverLayout = ({ codec, wrap, lower }: Recipe): ServerLayout => ({
  codec: codec as ServerLayout['codec'],
  wraps: wrap > 0,
  lower: lower === true,
});

/** For a plan whose recipe the server's functions can follow. */
export function serverPairs({ spec: { recipe }, pairs }: Plan): ServerPair[] {
  const { direction } = recipe;
  return pairs.map(({ source, target }) => ({ source, target, direction, ...serverLayout(recipe) }));
}

/**
 * For each pair, the expression by which the server compares the target with its own result: see `Oracle.verdict`.
 * The server makes no repairs, so a cell that was repaired is a mismatch.
 */
export function serverVerdicts(plan: Plan): Sql[] {
  const { oracle, server } = plan.db.dialect;
  const hasUuid = plan.pairs.some(({ source, target }) => [source.family, target.family].includes('uuid'));
  const obstacle = recipeObstacle(plan.spec.recipe) ?? (hasUuid && 'a column is of the type uuid');
  if (obstacle) {
    throw usage(
      `${server.product} cannot check this conversion with its own functions, because ${obstacle}. ` +
        'Leave out --oracle server, and colcodec will compare the values itself.',
    );
  }
  return serverPairs(plan).map((pair) => oracle.verdict(pair));
}
