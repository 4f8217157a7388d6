/** What a conversion takes off a value and puts around it. That tells whether one conversion repeats another. */

export interface Layer {
  /** `text` is any codec that writes text. */
  kind: 'text' | 'compression' | 'charset' | 'json';
  name: string;
  /** Only a layer of the same name takes it off. Otherwise any of its kind does, as a decode follows any encode. */
  isExact?: boolean;
}

/** Each list has its outermost layer first. */
export interface Layers {
  takesOff: Layer[];
  putsOn: Layer[];
}

const fits = (a: Layer, b: Layer | undefined): boolean =>
  a.kind === b?.kind && (a.name === b.name || !(a.isExact || b.isExact));

/** The layers of the earlier conversion that the later one leaves on, and those that it takes off beneath them. */
function remainder(earlier: Layers, later: Layers): { leftOn: Layer[]; takenBeneath: Layer[] } {
  let both = 0;
  while (both < later.takesOff.length && fits(later.takesOff[both], earlier.putsOn[both])) both++;
  return { leftOn: earlier.putsOn.slice(both), takenBeneath: later.takesOff.slice(both) };
}

const shareKind = (some: Layer[], others: Layer[]): boolean =>
  some.some(({ kind }) => others.some((other) => other.kind === kind));

/**
 * Whether the later conversion would take a kind of layer off the earlier one's results a second time, or put one on a
 * second time. To encode hex as base64 is that too. To inflate what was decoded is not.
 */
export function repeatsLayers(later: Layers, earlier: Layers): boolean {
  // A document's field is another value than the document.
  if (later.takesOff[0]?.kind === 'json' && earlier.takesOff[0]?.kind !== 'json') return false;
  const { leftOn, takenBeneath } = remainder(earlier, later);
  return shareKind(takenBeneath, earlier.takesOff) || shareKind(later.putsOn, leftOn);
}

/** What the two do together. */
export function followedBy(earlier: Layers, later: Layers): Layers {
  const { leftOn, takenBeneath } = remainder(earlier, later);
  return { takesOff: [...earlier.takesOff, ...takenBeneath], putsOn: [...later.putsOn, ...leftOn] };
}
