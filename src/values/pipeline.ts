import { mediaTypeOf } from '../codec/data-uri.js';
import { layoutOf, type Layout } from '../codec/layout.js';
import { expandRepairs, repairsToRead } from '../codec/repairs.js';
import type { Direction } from '../codec/types.js';
import type { Server } from '../db/dialect/server.js';
import type { Column } from '../db/schema.js';
import { decoder, encoder } from './codec-steps.js';
import { makeFit } from './fit.js';
import type { Recipe } from './recipe.js';
import { chain, type ColumnSteps, type MediaTypeReader, type ValueStep } from './steps.js';
import { asBytes, asNarrow, charsetOf } from './text.js';

/**
 * The codecs that a value goes through, in order. It makes the steps that convert a value, and it tells the history
 * how one conversion stands to another. The ledger stores a pipeline of one step as that step's recipe.
 */
export class Pipeline {
  readonly directions: readonly Direction[];
  private readonly last: Recipe;

  constructor(readonly recipes: readonly [Recipe, ...Recipe[]]) {
    this.directions = recipes.map(({ direction }) => direction);
    this.last = recipes[recipes.length - 1];
  }

  static of(recipe: Recipe): Pipeline {
    return new Pipeline([recipe]);
  }

  /** What messages call it. */
  get verb(): Direction {
    return this.last.direction;
  }

  /** What the results are: text, unless they are decoded bytes of no stated character set. */
  get resultFamily(): 'binary' | 'text' {
    return this.last.direction === 'decode' && this.last.charset === undefined ? 'binary' : 'text';
  }

  get takesDataUris(): boolean {
    return this.recipes[0].repairs.includes('data-uri');
  }

  /** Whether it would convert the other's results a second time. To encode hex as base64 is that too. */
  repeats({ directions }: Pick<Pipeline, 'directions'>): boolean {
    return this.directions.join() === directions.join();
  }

  /** Whether it turns the other's results back. */
  reverses({ directions }: Pick<Pipeline, 'directions'>): boolean {
    return this.repeats({
      directions: directions.map((each) => (each === 'encode' ? 'decode' : 'encode')).reverse(),
    });
  }

  /** Whether a value that both accept gets the same result from each. */
  givesSameResults(other: Pipeline): boolean {
    const outcome = ({ direction, codec, wrap, pad, charset, lower }: Recipe): string =>
      [direction, codec, wrap, pad, charset, lower].join();
    return this.recipes.map(outcome).join(' ') === other.recipes.map(outcome).join(' ');
  }

  /** From a source cell's bytes to the target's, whether or not they fit there. */
  transform(source: Column, target: Column): ValueStep {
    const stages = this.stages(source, target);
    return chain(
      ...stages.map(({ recipe, from, to }) =>
        recipe.direction === 'decode'
          ? decoder(recipe, from, to)
          : encoder(layoutOf(recipe.codec, recipe), recipe.charset, from, to),
      ),
    );
  }

  /** From a source cell to a value that the target will give back exactly. */
  into(source: Column, target: Column, server: Server): ColumnSteps & { convert: ValueStep } {
    const convert = chain(this.transform(source, target), makeFit(target, server));
    return { convert, mediaTypeOf: this.mediaTypeReader(source) };
  }

  /** From a result in place back to the value that was stored. `layout` is how that was written, if it was encoded text. */
  inverse(column: Column, layout?: Layout): ValueStep {
    const steps = this.stages(column, column).map(({ recipe, from, to }, i) =>
      recipe.direction === 'decode'
        ? encoder((i === 0 && layout) || layoutOf(recipe.codec), recipe.charset, to, from)
        : decoder({ ...recipe, repairs: expandRepairs(repairsToRead(recipe), recipe.codec) }, to, from),
    );
    return chain(...steps.reverse());
  }

  mediaTypeReader(source: Column): MediaTypeReader | undefined {
    const charset = charsetOf(source);
    return this.takesDataUris ? (stored) => mediaTypeOf(asNarrow(stored, charset)) || undefined : undefined;
  }

  /** Between two codecs, a value is plain bytes. */
  private stages(source: Column, target: Column): { recipe: Recipe; from: Column; to: Column }[] {
    return this.recipes.map((recipe, i, { length }) => ({
      recipe,
      from: i === 0 ? source : asBytes(source),
      to: i === length - 1 ? target : asBytes(target),
    }));
  }
}
