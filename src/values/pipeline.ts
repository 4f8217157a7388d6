import { isSubset, UTF8 } from '../codec/charsets.js';
import { isCodec, type CodecName } from '../codec/codecs.js';
import { isCompression } from '../codec/compression.js';
import { mediaTypeOf } from '../codec/data-uri.js';
import { layoutOf, type Layout } from '../codec/layout.js';
import { expandRepairs, repairsToRead } from '../codec/repairs.js';
import type { Direction } from '../codec/types.js';
import type { GrowthOf } from '../db/cells.js';
import type { Server } from '../db/dialect/server.js';
import type { Column } from '../db/schema.js';
import { stepFor } from './codec-steps.js';
import { makeFit } from './fit.js';
import { stringAt } from './json-path.js';
import { type Layer, type Layers, repeatsLayers } from './layers.js';
import { recipeOfSteps, stepsOf, type Recipe, type RecipeStep } from './recipe.js';
import { chain, chainOrNull, type ColumnSteps, type MediaTypeReader, type ValueStep } from './steps.js';
import { asBytes, asNarrow, charsetOf } from './text.js';

export type Verb = Direction | 'recode';

function layerOf({ codec, charset }: RecipeStep, isExact: boolean): Layer {
  if (codec === 'charset') return { kind: codec, name: charset as string, isExact };
  return { kind: isCompression(codec) ? 'compression' : 'text', name: codec, isExact };
}

/** The step that turns this one's results back. `layout` is how the text that it decodes was written. */
function invertedStep(step: RecipeStep, layout?: Layout): RecipeStep {
  const { codec, charset } = step;
  const wrap = isCodec(codec) ? layoutOf(codec).wrap : 0;
  const plain = { codec, wrap, pad: true, strict: false, repairs: [], charset };
  if (step.direction === 'decode') return { ...plain, direction: 'encode', ...(layout && { layout }) };
  if (codec === 'charset') return { ...plain, direction: 'decode', onUtf8: 'convert' };
  const repairs = isCodec(codec) ? expandRepairs(repairsToRead(step), codec) : [];
  return { ...plain, direction: 'decode', repairs };
}

const AS_UUID: RecipeStep = {
  direction: 'decode',
  codec: 'uuid',
  wrap: 0,
  pad: true,
  strict: false,
  repairs: [],
};

export const isUuidCodec = ({ codec }: RecipeStep): boolean => codec === 'uuid' || codec === 'uuid-swapped';

/** The layers that a value goes through, in order. It makes the steps that convert a value, and those that turn it back. */
export class Pipeline {
  readonly steps: readonly RecipeStep[];
  readonly first: RecipeStep;
  readonly last: RecipeStep;
  /** What messages call it. */
  readonly verb: Verb;
  /** It is for the history, which asks how one conversion stands to another. */
  readonly layers: Layers;

  private constructor(private readonly recipe: Recipe) {
    const steps = (this.steps = stepsOf(recipe));
    [this.first, this.last] = [steps[0], steps[steps.length - 1]];
    this.verb = this.first.direction === this.last.direction ? this.first.direction : 'recode';
    const layers = (direction: Direction): Layer[] =>
      steps
        .filter((step) => step.direction === direction)
        .map((step) => layerOf(step, this.verb === 'recode'));
    const field: Layer[] = recipe.jsonPath === undefined ? [] : [{ kind: 'json', name: recipe.jsonPath }];
    this.layers = { takesOff: [...field, ...layers('decode')], putsOn: layers('encode').reverse() };
  }

  static of(recipe: Recipe): Pipeline {
    return new Pipeline(recipe);
  }

  /** What the results are: text, unless they are compressed, or bytes of no character set that a new column would have. */
  get resultFamily(): 'binary' | 'text' {
    const { direction, codec, charset } = this.last;
    if (codec === 'charset') return isSubset(charset as string, UTF8.name) ? 'text' : 'binary';
    return (direction === 'decode' ? charset !== undefined : isCodec(codec)) ? 'text' : 'binary';
  }

  get takesDataUris(): boolean {
    return this.first.repairs.includes('data-uri');
  }

  /** The codec of the stored values, if it begins by decoding text. That text has a layout. */
  get sourceCodec(): CodecName | undefined {
    const { direction, codec } = this.first;
    return direction === 'decode' && isCodec(codec) ? codec : undefined;
  }

  /** If so, a result can be a thousand times as large as its source, and does not tell how that was compressed. */
  get inflates(): boolean {
    return this.layers.takesOff.some(({ kind }) => kind === 'compression');
  }

  /** Whether it would convert the other's results a second time. */
  repeats(other: Pipeline): boolean {
    return (
      repeatsLayers(this.layers, other.layers) || (this.verb === 'recode' && this.givesSameResults(other))
    );
  }

  /** Whether a value that both accept gets the same result from each. */
  givesSameResults(other: Pipeline): boolean {
    const outcome = ({ steps, recipe }: Pipeline): string =>
      JSON.stringify([
        recipe.jsonPath,
        steps.map(({ direction, codec, wrap, pad, charset, lower, layout }) => [
          ...[direction, codec, charset],
          direction === 'encode' && [wrap, pad, lower, layout],
        ]),
      ]);
    return outcome(this) === outcome(other);
  }

  /** From a source cell's bytes to the target's, whether or not they fit there. Only a JSON path can give NULL. */
  transform(source: Column, target: Column): ValueStep<Buffer | null> {
    const { jsonPath } = this.recipe;
    if (jsonPath === undefined) return this.transformValue(source, target);
    return chainOrNull(stringAt(jsonPath, source), this.transformValue(asBytes(source), target));
  }

  /** From a source cell to a value that the target will give back exactly. */
  into(source: Column, target: Column, server: Server): ColumnSteps {
    const convert = chainOrNull(this.transform(source, target), makeFit(target, server));
    return { convert, mediaTypeOf: this.mediaTypeReader(source), growthOf: this.growth(source) };
  }

  /** The recipe that turns the results back. `layout` is how the sources were written, if they were encoded text. */
  inverted(layout?: Layout): Recipe {
    return recipeOfSteps(
      this.steps.map((step, i) => invertedStep(step, i === 0 ? layout : undefined)).reverse(),
    );
  }

  /** From a result in place back to the value that was stored. */
  inverse(column: Column, layout?: Layout): ValueStep {
    return Pipeline.of(this.inverted(layout)).transformValue(column, column);
  }

  /** For a pipeline that inflates: the memory that a stored value takes beyond its own bytes, once it is converted. */
  growth(source: Column): GrowthOf | undefined {
    if (!this.inflates) return undefined;
    const last = this.steps.findLastIndex(
      ({ direction, codec }) => direction === 'decode' && isCompression(codec),
    );
    const inflating = Pipeline.of(recipeOfSteps(this.steps.slice(0, last + 1), this.recipe.jsonPath));
    const inflate = inflating.transform(source, asBytes(source));
    return (stored) => {
      const result = inflate(stored);
      return Buffer.isBuffer(result) ? result.length : 0;
    };
  }

  mediaTypeReader(source: Column): MediaTypeReader | undefined {
    if (!this.takesDataUris) return undefined;
    const { jsonPath } = this.recipe;
    const charset = charsetOf(source);
    const textOf =
      jsonPath === undefined ? (stored: Buffer) => asNarrow(stored, charset) : stringAt(jsonPath, source);
    return (stored) => {
      const text = textOf(stored);
      return (Buffer.isBuffer(text) && mediaTypeOf(text)) || undefined;
    };
  }

  /** Between two steps, a value is plain bytes. A column of the type uuid is read and written as text. */
  private transformValue(source: Column, target: Column): ValueStep {
    const readsUuid = this.first.direction === 'decode' && isUuidCodec(this.first);
    const writesUuid = this.last.direction === 'encode' && isUuidCodec(this.last);
    const steps = [
      ...(source.family === 'uuid' && !readsUuid ? [AS_UUID] : []),
      ...this.steps,
      ...(target.family === 'uuid' && !writesUuid ? [invertedStep(AS_UUID)] : []),
    ];
    return chain(
      ...steps.map((step, i) =>
        stepFor(step, i === 0 ? source : asBytes(source), i === steps.length - 1 ? target : asBytes(target)),
      ),
    );
  }
}
