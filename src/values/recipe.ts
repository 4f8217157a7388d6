import { isCodec, type CodecName } from '../codec/codecs.js';
import type { CompressionName } from '../codec/compression.js';
import type { Layout } from '../codec/layout.js';
import type { Direction, RepairName } from '../codec/types.js';

/** Puts one layer around a value, or takes one off. */
export interface RecipeStep {
  direction: Direction;
  /** For `charset`, to decode is to turn text in that character set into UTF-8, and to encode is the reverse. */
  codec: CodecName | CompressionName | 'charset';
  wrap: number;
  pad: boolean;
  strict: boolean;
  repairs: RepairName[];
  charset?: string;
  /** Absent unless true, so that a recipe equals one that was stored before this field existed. */
  lower?: true;
  /** In place of `wrap`, `pad` and `lower`, where text is to be written just as it once was. */
  layout?: Layout;
  /** For the decode of a `charset`: what becomes of a value that is valid UTF-8 as it is. The default is to reject it. */
  onUtf8?: 'keep' | 'convert';
}

/**
 * Everything that decides what becomes of a value: its first step, with any others. The ledger stores it, so later releases
 * must go on reading it.
 */
export interface Recipe extends RecipeStep {
  /** The steps after the first, in order. Absent if there are none. */
  laterSteps?: RecipeStep[];
  /** The source is a JSON document, and the steps take the string at this path. */
  jsonPath?: string;
}

export function stepsOf(recipe: Recipe): RecipeStep[] {
  const { laterSteps = [], ...first } = recipe;
  delete first.jsonPath;
  return [first, ...laterSteps];
}

export const recipeOfSteps = ([first, ...laterSteps]: RecipeStep[], jsonPath?: string): Recipe => ({
  ...first,
  ...(laterSteps.length > 0 && { laterSteps }),
  ...(jsonPath !== undefined && { jsonPath }),
});

/** Whether it is one of the codecs that write text, and nothing else. */
export const isOneCodec = (recipe: Recipe): recipe is Recipe & { codec: CodecName } =>
  isCodec(recipe.codec) && !recipe.laterSteps && !recipe.layout && recipe.jsonPath === undefined;

/** Its codecs and its path, without their options. */
export const formOf = (recipe: Recipe): string =>
  [
    recipe.jsonPath ?? [],
    stepsOf(recipe).map(({ codec, charset }) => (codec === 'charset' ? charset : codec)),
  ]
    .flat()
    .join(' ');
