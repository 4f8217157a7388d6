import type { z } from 'zod';
import { findCharset } from '../codec/charsets.js';
import { CODECS, isCodec, type CodecName } from '../codec/codecs.js';
import { hasCase, layoutOf } from '../codec/layout.js';
import { expandRepairs, repairApplies, repairsToRead } from '../codec/repairs.js';
import type { Direction } from '../codec/types.js';
import { usage } from '../errors.js';
import { type Verb, Pipeline } from '../values/pipeline.js';
import { recipeOfSteps, type Recipe, type RecipeStep } from '../values/recipe.js';
import type { RECIPE_OPTIONS } from './options/parse.js';
import { isChain, CHAIN_FORMS } from './options/schemas.js';
import type { OPTIONS } from './options/table.js';

export type RecipeOptions = {
  [Name in 'codec' | 'jsonPath' | 'onUtf8' | (typeof RECIPE_OPTIONS)[number]]?: z.output<
    (typeof OPTIONS)[Name]['schema']
  >;
} & { from?: string; to?: string };

/** A chain's parts, outermost first. */
const partsOf = (form: string): RecipeStep['codec'][] => form.split('+') as RecipeStep['codec'][];

/** The part of a chain to which the options of text apply. */
const textCodecOf = (form: string): CodecName | undefined => partsOf(form).find(isCodec);

function readingProblems(form: string, { strict, repair = [] }: RecipeOptions): (string | false)[] {
  const codec = textCodecOf(form);
  const misfits = repair.filter((name) => !codec || (name !== 'all' && !repairApplies(name, codec)));
  return [
    misfits.length > 0 && `the repair ${misfits.join(', ')} does not apply to ${codec ?? form}`,
    Boolean(strict) && !codec && `strict does not apply to ${form}`,
  ];
}

function layoutProblems(form: string, { wrap, pad, lower }: RecipeOptions): (string | false)[] {
  const codec = textCodecOf(form);
  return [
    !(codec && CODECS[codec].block) &&
      (Boolean(wrap) || pad === false) &&
      `${codec ?? form} has no lines and no padding`,
    Boolean(lower) &&
      !(codec && hasCase(codec)) &&
      `lower is for hex and base32: in ${codec ?? form}, case carries data`,
  ];
}

function recodeProblems(options: RecipeOptions): (string | false)[] {
  const { from = '', to = '', codec, charset, onUtf8 } = options;
  const unknown = [from, to].filter((form) => !isChain(form) && !findCharset(form));
  if (unknown.length > 0)
    return unknown.map(
      (form) => `${JSON.stringify(form)} is not a known character set, and not ${CHAIN_FORMS}`,
    );
  const areCharsets = !isChain(from);
  if (areCharsets === isChain(to))
    return [
      'from and to must both be codecs, or both character sets. Between a codec and text, encode or decode with charset',
    ];
  return [
    (codec ?? charset) !== undefined &&
      'from and to name the forms, so codec and charset do not go with them',
    areCharsets &&
      findCharset(from)?.name === findCharset(to)?.name &&
      'from and to are the same character set. For UTF-8 in a latin1 column, give from latin1 and onUtf8 keep',
    !areCharsets && onUtf8 !== undefined && 'onUtf8 is for recoding from a character set',
    ...readingProblems(from, options),
    ...layoutProblems(to, options),
  ];
}

function oneWayProblems(direction: Direction, options: RecipeOptions): (string | false)[] {
  const { codec = 'base64', wrap, strict, repair = [], charset, onUtf8 } = options;
  return [
    direction === 'decode' &&
      wrap !== undefined &&
      'wrap is for encoding: decoding takes lines of any length',
    direction === 'encode' && (Boolean(strict) || repair.length > 0) && 'strict and repair are for decoding',
    ...layoutProblems(codec, options),
    ...(direction === 'decode' ? readingProblems(codec, options) : []),
    charset !== undefined && !findCharset(charset) && `${charset} is not a known character set`,
    onUtf8 !== undefined && 'onUtf8 is for recoding from a character set',
  ];
}

export function recipeProblems(verb: Verb, options: RecipeOptions): string[] {
  return [
    ...(verb === 'recode' ? recodeProblems(options) : oneWayProblems(verb, options)),
    verb !== 'decode' && options.jsonPath !== undefined && 'jsonPath is for decoding',
  ].filter((problem) => typeof problem === 'string');
}

function makeStep(direction: Direction, codec: RecipeStep['codec'], options: RecipeOptions): RecipeStep {
  const { pad = true, lower = false, strict = false, repair = [], charset } = options;
  const step = {
    direction,
    codec,
    wrap: 0,
    pad: true,
    strict,
    repairs: [],
    charset: charset && findCharset(charset)?.name,
  };
  if (!isCodec(codec)) return step;
  return {
    ...step,
    wrap: layoutOf(codec, options).wrap,
    pad: pad || direction === 'decode',
    repairs: direction === 'decode' ? expandRepairs([...repair, ...repairsToRead(options)], codec) : [],
    ...(lower && direction === 'encode' && CODECS[codec].letterCase === 'upper' && { lower }),
  };
}

/** In the order in which they run. The character set is that of the innermost bytes. */
function stepsFor(direction: Direction, form: string, { charset, ...options }: RecipeOptions): RecipeStep[] {
  if (!isChain(form)) {
    const onUtf8 = options.onUtf8 === 'reject' ? undefined : options.onUtf8;
    return [{ ...makeStep(direction, 'charset', { charset: form }), ...(onUtf8 && { onUtf8 }) }];
  }
  const parts = partsOf(form);
  const steps = parts.map((part, i) =>
    makeStep(direction, part, {
      ...(i === parts.findIndex(isCodec) && options),
      ...(i === parts.length - 1 && { charset }),
    }),
  );
  return direction === 'decode' ? steps : steps.reverse();
}

/** Fills in the defaults, so that two spellings of the same options give equal recipes. */
export function makeRecipe(verb: Verb, options: RecipeOptions): Recipe {
  const problems = recipeProblems(verb, options);
  if (problems.length > 0) throw usage(`Bad options: ${problems.join('; ')}.`);
  const { codec = 'base64', from = '', to = '', strict, repair, onUtf8, wrap, pad, lower } = options;
  const steps =
    verb === 'recode'
      ? [
          ...stepsFor('decode', from, { strict, repair, onUtf8 }),
          ...stepsFor('encode', to, { wrap, pad, lower }),
        ]
      : stepsFor(verb, codec, options);
  return recipeOfSteps(steps, options.jsonPath);
}

/** The fewest options from which `makeRecipe` makes this recipe. */
export function recipeOptions(recipe: Recipe): RecipeOptions {
  const { steps, verb } = Pipeline.of(recipe);
  const decodes = steps.filter(({ direction }) => direction === 'decode');
  const encodes = steps.filter(({ direction }) => direction === 'encode').reverse();
  const [from, to] = [decodes, encodes].map((some) =>
    some.map(({ codec, charset }) => (codec === 'charset' ? charset : codec)).join('+'),
  );
  const [reader, writer] = [decodes, encodes].map((some) => some.find(({ codec }) => isCodec(codec)));
  const chain = from || to;
  return {
    ...(verb === 'recode' ? { from, to } : { codec: chain === 'base64' ? undefined : chain }),
    wrap: writer?.wrap === layoutOf((writer?.codec ?? 'hex') as CodecName).wrap ? undefined : writer?.wrap,
    pad: writer?.pad,
    lower: writer?.lower,
    strict: reader?.strict,
    repair: reader?.repairs.length ? reader.repairs : undefined,
    charset: verb === 'recode' ? undefined : [...decodes, ...encodes].at(-1)?.charset,
    onUtf8: recipe.onUtf8,
    jsonPath: recipe.jsonPath,
  };
}

/** As job files and plans name a conversion. Undefined if they name none. */
export function conversionNamed({
  encode,
  decode,
  from,
  to,
}: Partial<Record<Direction | 'from' | 'to', string>>): { verb: Verb; forms: RecipeOptions } | undefined {
  if ((encode ?? decode) !== undefined)
    return { verb: encode ? 'encode' : 'decode', forms: { codec: encode ?? decode } };
  return (from ?? to) === undefined ? undefined : { verb: 'recode', forms: { from, to } };
}

/** For a command that takes either a direction, or the two forms of a recode. */
export function verbOf({ direction, from, to }: { direction?: Direction; from?: string; to?: string }): Verb {
  const isRecode = (from ?? to) !== undefined;
  if (isRecode === (direction !== undefined) || (isRecode && (from === undefined || to === undefined)))
    throw usage('Give --direction, or else both --from and --to.');
  return direction ?? 'recode';
}
