/** Plays seasons in one direction until it has enough nights, or a violation. */
import { NIGHTS_IN_SEASON } from './plan.js';
import { playSeason, type Finding, type SeasonOptions } from './season.js';
import { Tally } from './tally.js';

const SHOWN_VIOLATIONS = 6;

export interface SearchOptions extends SeasonOptions {
  /** The seasons that are played at once. */
  parallel?: number;
  /** Without it, no season begins after a violation. */
  keepGoing?: boolean;
  onSeason?(tally: Tally, finding?: Finding): void;
}

/** `nights` counts those of all seasons. `seed` is the first season's, and each later one has the next number. */
export async function checkNights(options: SearchOptions): Promise<{ tally: Tally; findings: Finding[] }> {
  const { parallel = 1, keepGoing, onSeason } = options;
  const tally = new Tally();
  const findings: Finding[] = [];
  const errors: unknown[] = [];
  let { seed, nights: left } = options;

  async function playSeasons(): Promise<void> {
    while (left > 0 && errors.length === 0 && (keepGoing || findings.length === 0)) {
      const nights = Math.min(left, NIGHTS_IN_SEASON);
      left -= nights;
      const finding = await playSeason({ ...options, seed: seed++, nights }, tally);
      if (finding) findings.push(finding);
      onSeason?.(tally, finding);
    }
  }
  await Promise.all(
    Array.from({ length: parallel }, () => playSeasons().catch((error) => errors.push(error))),
  );
  if (errors.length > 0) throw errors[0];
  return { tally, findings };
}

/** `flags` choose the servers and the build. */
export function describeFinding({ seed, settings, nights, violations, output }: Finding, flags = ''): string {
  const hidden = violations.length - SHOWN_VIOLATIONS;
  return [
    ...violations.slice(0, SHOWN_VIOLATIONS).map(({ kind, message }) => `${kind}: ${message}`),
    ...(hidden > 0 ? [`And ${hidden} more.`] : []),
    `Replay with: npm run model -- --nights --seed ${seed} --runs ${nights.length} ${flags}`,
    `The season: ${settings}`,
    ...nights.map((night, i) => `  night ${i + 1}: ${night}`),
    'The last night printed:',
    output.trimEnd().replace(/^/gm, '  '),
  ].join('\n');
}
