/** Runs sequences of commands and events, and cuts each one that breaks a promise down to the steps that matter. */
import type * as Library from '../../../src/index.js';
import { Violation } from '../cell-model.js';
import { drawSequences } from './draw.js';
import { clear } from './dumps.js';
import { Scene } from './scene.js';
import { Site } from './site.js';
import { parse, runStep, spell, type Step } from './steps.js';
import { Tally } from './tally.js';

export interface Finding {
  violation: Violation;
  /** Up to the step that broke the promise. */
  steps: Step[];
  log: string[];
}

export interface EventSearch {
  /** Of accounts that may create databases. The sequences are shared out among these servers. */
  urls: string[];
  library: typeof Library;
  /** How many to draw, or the text of one to replay. */
  sequences: { runs: number; seed: number } | string;
  /** Look for just this kind of violation. Another ends its sequence. */
  only?: Violation['kind'];
  /** With this, the search goes on after a finding, and passes on each one that is unlike those before. */
  onFinding?: (finding: Finding) => void;
  /** Called before each sequence. */
  onSequence?: () => void;
}

type Run = (steps: Step[], tally?: Tally) => Promise<Finding | undefined>;

async function runSequence(scene: Scene, steps: Step[]): Promise<Finding | undefined> {
  await clear(scene.site);
  for (const [i, step] of steps.entries()) {
    try {
      await runStep(scene, step);
    } catch (error) {
      if (error instanceof Violation)
        return { violation: error, steps: steps.slice(0, i + 1), log: scene.log };
      throw new Error(`The suite itself failed in: ${spell(steps.slice(0, i + 1))}`, { cause: error });
    }
  }
  return undefined;
}

/** The same sequence less one step, and then less one option. The first step makes the table, so it stays. */
function simplerThan(steps: Step[]): Step[][] {
  const fewerOptions = steps.flatMap(({ name, options }, i) =>
    Object.keys(options)
      .filter((key) => options[key])
      .map((key) => steps.with(i, { name, options: { ...options, [key]: undefined } })),
  );
  return [...steps.map((_, i) => steps.toSpliced(i, 1)).slice(1), ...fewerOptions];
}

async function shrink(run: Run, finding: Finding): Promise<Finding> {
  let best = finding;
  for (let size = Infinity; spell(best.steps).length < size;) {
    size = spell(best.steps).length;
    for (let i = 0; i < simplerThan(best.steps).length;) {
      const found = await run(simplerThan(best.steps)[i]);
      if (found?.violation.kind === finding.violation.kind) best = found;
      else i++;
    }
  }
  return best;
}

/** Whether a finding is of a known one's kind, and has that one's steps among its own, in either direction. */
function isLike(known: Finding, { violation, steps }: Finding): boolean {
  const outline = ({ name, options: { during, into } }: Step): string =>
    `${name.replace('decode', 'encode')} ${during} ${into}`;
  const wanted = known.steps.map(outline);
  const last = wanted.at(-1);
  for (const step of steps) if (outline(step) === wanted[0]) wanted.shift();
  return (
    violation.kind === known.violation.kind &&
    wanted.length === 0 &&
    outline(steps[steps.length - 1]) === last
  );
}

export function describeFinding({ violation, steps, log }: Finding): string {
  const lines = log.flatMap((entry) => entry.split('\n')).map((line) => `    ${line}`);
  return [violation.message, `  --replay '${spell(steps)}'`, ...lines].join('\n');
}

/** Without `onFinding`, it throws at the first violation. */
export async function checkEventSequences(search: EventSearch): Promise<Tally> {
  const { urls, library, sequences, only, onFinding, onSequence } = search;
  const isReplay = typeof sequences === 'string';
  const waiting = isReplay ? [parse(sequences)] : drawSequences(sequences.runs, sequences.seed);
  const [tally, findings] = [new Tally(), [] as Finding[]];
  const isNew = (finding: Finding): boolean => !findings.some((known) => isLike(known, finding));

  async function work(site: Site): Promise<void> {
    const run: Run = (steps, counts = new Tally()) => runSequence(new Scene(site, library, counts), steps);
    // This makes the ledger, so that the first sequence starts as all others do.
    await run(parse('create empty; encode'));
    for (let steps = waiting.shift(); steps; steps = waiting.shift()) {
      onSequence?.();
      const found = await run(steps, tally);
      if (!found || (only && found.violation.kind !== only)) continue;
      tally.event('VIOLATION');
      if (!isNew(found)) continue;
      const finding = isReplay ? found : await shrink(run, found);
      if (!onFinding) throw new Error(describeFinding(finding));
      if (isNew(finding)) onFinding(finding);
      findings.push(finding);
    }
  }

  const ends = await Promise.allSettled(
    urls.map(async (url) => {
      const site = await Site.create(url);
      await work(site).finally(() => {
        // After a failure, the other servers take no more sequences.
        waiting.length = 0;
        return site.close();
      });
    }),
  );
  for (const end of ends) if (end.status === 'rejected') throw end.reason;
  return tally;
}
