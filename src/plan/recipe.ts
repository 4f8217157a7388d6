import type { z } from 'zod';
import { findCharset } from '../codec/charsets.js';
import { CODECS } from '../codec/codecs.js';
import { hasCase, layoutOf } from '../codec/layout.js';
import { expandRepairs, repairApplies, repairsToRead } from '../codec/repairs.js';
import type { Direction } from '../codec/types.js';
import { usage } from '../errors.js';
import type { Recipe } from '../values/recipe.js';
import type { RECIPE_OPTIONS } from './options/parse.js';
import type { OPTIONS } from './options/table.js';

type RecipeOptions = {
  [Name in 'codec' | (typeof RECIPE_OPTIONS)[number]]?: z.output<(typeof OPTIONS)[Name]['schema']>;
};

export function recipeProblems(
  direction: Direction,
  { codec = 'base64', wrap, pad, lower, strict, repair = [], charset }: RecipeOptions,
): string[] {
  const misfits = repair.filter((name) => name !== 'all' && !repairApplies(name, codec));
  return [
    direction === 'decode' &&
      wrap !== undefined &&
      'wrap is for encoding: decoding takes lines of any length',
    direction === 'encode' && (strict || repair.length > 0) && 'strict and repair are for decoding',
    !CODECS[codec].block && (Boolean(wrap) || pad === false) && `${codec} has no lines and no padding`,
    lower && !hasCase(codec) && `lower is for hex and base32: in ${codec}, case carries data`,
    direction === 'decode' &&
      misfits.length > 0 &&
      `the repair ${misfits.join(', ')} does not apply to ${codec}`,
    charset !== undefined && !findCharset(charset) && `${charset} is not a known character set`,
  ].filter((problem) => typeof problem === 'string');
}

/** Fills in the defaults, so that two spellings of the same options give equal recipes. */
export function makeRecipe(direction: Direction, options: RecipeOptions): Recipe {
  const problems = recipeProblems(direction, options);
  if (problems.length > 0) throw usage(`Bad options: ${problems.join('; ')}.`);
  const { codec = 'base64', pad = true, lower = false, strict = false, repair = [], charset } = options;
  return {
    direction,
    codec,
    wrap: layoutOf(codec, options).wrap,
    pad: pad || direction === 'decode',
    strict,
    repairs: direction === 'decode' ? expandRepairs([...repair, ...repairsToRead(options)], codec) : [],
    charset: charset && findCharset(charset)?.name,
    ...(lower && direction === 'encode' && CODECS[codec].letterCase === 'upper' && { lower }),
  };
}

/** The fewest options from which `makeRecipe` makes this recipe. */
export function recipeOptions({ codec, wrap, pad, lower, strict, repairs, charset }: Recipe): RecipeOptions {
  return {
    codec: codec === 'base64' ? undefined : codec,
    wrap: wrap === layoutOf(codec).wrap ? undefined : wrap,
    ...{ pad, lower, strict, repair: repairs.length > 0 ? repairs : undefined, charset },
  };
}
