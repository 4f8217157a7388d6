/** Reads every row of an `into` job's source and target, to foresee what taking the job back would meet. */
import { Reader } from '../../db/reading/reader.js';
import { requireDone } from '../../engine/loop.js';
import { jobConflict } from '../../errors.js';
import type { Problem, Warning } from '../../events.js';
import { describePlace } from '../../place.js';
import type { Plan } from '../../plan/conversion.js';
import { plural } from '../../plural.js';
import { readAll } from '../../rows/read-all.js';
import { warningAt } from '../../rows/warnings.js';
import { type TargetJobs, openTargetVerdicts } from './target-verdicts.js';

export const HOW_TO_FORCE = 'add --force, or give columnMigration the option force: true';

type Finding = 'written' | 'emptied' | 'stuck';

type Survey = Partial<Record<Finding, { count: number; example: Warning }>>;

/** Each row of the kinds in `warnsOf` gets a warning. */
export async function surveyTarget(request: TargetJobs, plan: Plan, warnsOf: Finding[]): Promise<Survey> {
  const [{ source, target, current }] = plan.pairs;
  if (current === undefined) return {};
  const verdictsFor = await openTargetVerdicts(request, plan, { lock: false });
  const problems: Record<'written' | 'emptied', Problem> = {
    written: { code: 'CHANGED', message: `${target.name} was written since` },
    emptied: { code: 'CHANGED', message: `${target.name} was emptied after the job had filled it` },
  };
  const examples = new Map<Finding, Warning>();
  const reader = new Reader(plan.db.dialect, plan.source);
  const result = await readAll<Finding>(
    request.context.control,
    plan.db,
    reader,
    async (rows, { session }) => {
      const findings = { counts: { written: 0, emptied: 0, stuck: 0 }, warnings: [] as Warning[] };
      for (const [key, verdict] of await verdictsFor(session, rows)) {
        const finding = verdict.is;
        if (finding === 'spare' || finding === 'cleared') continue;
        const problem = finding === 'stuck' ? verdict.problem : problems[finding];
        const warning = warningAt(plan.destination, key, source.name, problem);
        findings.counts[finding]++;
        if (!examples.has(finding)) examples.set(finding, warning);
        if (warnsOf.includes(finding)) findings.warnings.push(warning);
      }
      return findings;
    },
  );
  const { counts } = requireDone(result);
  return Object.fromEntries(
    [...examples].map(([finding, example]) => [finding, { count: counts[finding], example }]),
  );
}

/**
 * Refuses to begin what could not be finished, since the application cannot use a target that is half emptied.
 *
 * An emptied target is refused too, unless `force` is given. The application may have deleted the value, which must then not
 * come back from the source. Or an old release may have saved the row without the target, and the source is the only copy.
 */
export async function checkCanEmpty(
  request: TargetJobs,
  plan: Plan,
  { force }: { force: boolean },
): Promise<void> {
  const [{ source, target }] = plan.pairs;
  const { jsonPath } = plan.spec.recipe;
  // Once the emptying has begun, the empty targets are its own work.
  const acceptsEmptied = force || request.jobs.some(({ spec }) => spec.emptying);
  const { stuck, emptied } = await surveyTarget(
    request,
    plan,
    acceptsEmptied ? ['stuck'] : ['stuck', 'emptied'],
  );
  const name = `${plan.table.name}.${target.name}`;
  const home = jsonPath === undefined ? source.name : `${jsonPath} in ${source.name}`;
  if (stuck)
    throw jobConflict(
      `${plural(stuck.count, 'value')} of ${name} cannot go back, such as at ${describePlace({ key: stuck.example.key })}: ${stuck.example.message}. ` +
        `In each such row, put the value that is to stay into ${home}, and set ${target.name} to ${target.nullable ? 'NULL' : 'an empty value'}.`,
    );
  if (emptied && !acceptsEmptied)
    throw jobConflict(
      `${name} has been emptied in ${plural(emptied.count, 'row')}, such as ${describePlace({ key: emptied.example.key })}, and going back would revive the former value. ` +
        `Where the application has deleted the value, delete it from ${home} too. To keep what ${source.name} holds, ${HOW_TO_FORCE}.`,
    );
}
