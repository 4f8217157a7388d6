/**
 * Keeps two runs from writing to one table. They would read different snapshots, and the older could overwrite the newer.
 * So a run claims its target tables before it takes its snapshot, and each of its transactions commits only under that claim.
 */
import { hostname } from 'node:os';
import type { Database } from '../../db/database.js';
import { StartOver } from '../../db/failure.js';
import type { Session } from '../../db/session.js';
import { allOf } from '../../db/statement-queue.js';
import { type Control, EndedEarly } from '../../engine/control.js';
import { Context } from '../../jobs/context.js';
import { ifPossible, isGoneFromThisHost, repeatEvery } from '../../jobs/presence.js';
import { type Claim, type Claimant, newClaimName } from '../../ledger/claims.js';
import type { Ledger } from '../../ledger/ledger.js';
import { digest } from '../../ledger/rejects.js';
import type { TableJob } from './plan/table-jobs.js';

const LOOK_AGAIN_MS = 500;
const LONGEST_RENEWAL_MS = 5000;

export class TableClaims {
  /** On the target. Its writes commit only while the claims hold. */
  readonly context: Context;
  private readonly name = newClaimName();
  /** By the schema that was asked for. Several may have one ledger. */
  private readonly ledgers = new Map<string | undefined, Ledger>();
  /** The digests of the tables to claim in each ledger. */
  private readonly wanted = new Map<Ledger, Set<string>>();
  private held: Ledger[] = [];
  private stopRenewing?: () => Promise<void>;

  constructor(target: Database, control: Control) {
    this.context = new Context(
      target.committingOnlyIf((session) => this.check(session)),
      control,
    );
  }

  async ledgerFor(schema: string | undefined): Promise<Ledger> {
    const known = this.ledgers.get(schema);
    if (known) return known;
    const found = await this.context.findLedger(schema);
    const ledger = [...this.ledgers.values()].find((other) => other.schema === found.schema) ?? found;
    this.ledgers.set(schema, ledger);
    return ledger;
  }

  /** Waits for any run that has one of the tables. A ledger that is yet to be made is left to `takeInNewLedger`. */
  async take(jobs: TableJob[]): Promise<void> {
    const { db, control } = this.context;
    // Nobody else sees into the caller's transaction.
    if (db.borrowed) return;
    for (const { to, toSchema = db.dialect.server.currentSchema } of jobs) {
      const ledger = await this.ledgerFor(toSchema);
      this.wanted.set(ledger, (this.wanted.get(ledger) ?? new Set<string>()).add(this.idOf(toSchema, to)));
    }
    // In one order, so that two runs never wait for each other.
    const existing = [...this.wanted.keys()].filter(({ exists }) => exists);
    for (const ledger of existing.sort((a, b) => (a.schema < b.schema ? -1 : 1))) {
      for (let rival = await this.tryToTake(ledger); rival; rival = await this.tryToTake(ledger)) {
        control.noticeOnce({
          code: 'PAUSED',
          message: `Waiting for another run that writes to the same tables: process ${rival.pid} on ${rival.host}.`,
        });
        await control.wait(LOOK_AGAIN_MS);
        if (control.earlyEnd) throw new EndedEarly(control.earlyEnd);
      }
    }
  }

  /** The run has taken its snapshot by now. So it starts over if another has got to its tables since, with a later one. */
  async takeInNewLedger(ledger: Ledger): Promise<void> {
    const tables = this.wanted.get(ledger);
    if (!tables || this.held.includes(ledger)) return;
    const hasBeenCopied = async (session: Session): Promise<boolean> => {
      for await (const { table } of ledger.jobs.ofKind(session, 'copy'))
        if (tables.has(this.idOf(table.schema, table.name))) return true;
      return false;
    };
    if ((await this.tryToTake(ledger)) || (await this.context.read(hasBeenCopied)))
      throw new StartOver('Another run has begun to write to the same tables.');
  }

  /** A claim that cannot be removed lapses. */
  async release(): Promise<void> {
    await this.stopRenewing?.();
    for (const ledger of this.held.splice(0))
      await ifPossible(ledger, (session) => ledger.claims.remove(session, this.name));
  }

  /** Some servers take names in any letter case for the same table. */
  private idOf(schema: string | undefined, table: string): string {
    return digest(JSON.stringify([schema, table]).toLowerCase()).slice(0, 12);
  }

  private claimant(now: number): Claimant {
    return { host: hostname(), pid: process.pid, lapsesAt: now + this.context.control.serverTimeoutMs };
  }

  /** Returns the claim that is in the way, if there is one. */
  private async tryToTake(ledger: Ledger): Promise<Claim | undefined> {
    const { context, name } = this;
    const { monitor } = context.db.dialect;
    const tables = this.wanted.get(ledger) as Set<string>;
    const rival = await context.exclusive(ledger, async (session) => {
      const [now, claims] = await allOf([monitor.clock(session), ledger.claims.list(session)]);
      const overlapping = claims.filter((claim) => claim.tables.some((table) => tables.has(table)));
      const alive = overlapping.find(
        (claim) => claim.name !== name && claim.lapsesAt > now && !isGoneFromThisHost(claim),
      );
      if (alive) return alive;
      for (const claim of overlapping) await ledger.claims.remove(session, claim.name);
      await ledger.claims.add(session, { name, tables: [...tables], ...this.claimant(now) });
      return undefined;
    });
    if (rival) return rival;
    this.held.push(ledger);
    const interval = Math.min(LONGEST_RENEWAL_MS, context.control.serverTimeoutMs / 4);
    this.stopRenewing ??= repeatEvery(interval, async () => {
      for (const each of [...this.held])
        await ifPossible(each, async (session) =>
          each.claims.renew(session, name, this.claimant(await monitor.clock(session))),
        );
    });
    return undefined;
  }

  private async check(session: Session): Promise<void> {
    const holds = await allOf(this.held.map(({ claims }) => claims.hold(session, this.name)));
    if (holds.includes(false))
      throw new StartOver(
        "This run's claim on its tables is gone: another run has taken it for dead, or the target has lost its latest commits.",
      );
  }
}
