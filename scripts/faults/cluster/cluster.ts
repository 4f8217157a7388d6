/** A primary and a replica behind one address, which can be made to lose commits that they have acknowledged. */
import { isDeepStrictEqual } from 'node:util';
import { withConnection, withUrl, type Family } from '../../servers/server.js';
import { readRows, type Snapshot } from '../../servers/snapshot.js';
import { Address } from './address.js';
import { MariadbPair } from './mariadb.js';
import type { Pair } from './pair.js';
import { PostgresPair } from './postgres.js';

type PairStep =
  'pauseReplication' | 'resumeReplication' | 'promote' | 'deferFlushes' | 'resumeFlushes' | 'crash';

/** For each way to lose commits: what puts them at risk, what then loses them, and what makes them safe instead. */
const LOSSES = {
  'failover to a lagging replica': { risk: 'pauseReplication', lose: 'promote', keep: 'resumeReplication' },
  'crash with unflushed commits': { risk: 'deferFlushes', lose: 'crash', keep: 'resumeFlushes' },
} satisfies Record<string, Record<string, PairStep>>;
export type Loss = keyof typeof LOSSES;

export const isLoss = (fault: string): fault is Loss => Object.hasOwn(LOSSES, fault);

export class Cluster {
  /** The loss that has been prepared, until it has happened or is called off. */
  private risk?: Loss;

  private constructor(
    readonly family: Family,
    private readonly pair: Pair,
    private readonly address: Address,
  ) {}

  static async start(family: Family, binary: string): Promise<Cluster> {
    const pair = await (family === 'mariadb' ? MariadbPair : PostgresPair).start(binary);
    return new Cluster(family, pair, await Address.listen(() => pair.primary.url));
  }

  get url(): string {
    return this.address.url;
  }

  /** Whether a commit that is acknowledged now may yet be lost. */
  get isAtRisk(): boolean {
    return this.risk !== undefined;
  }

  /** Every commit so far will survive `loss`, and later ones need not. */
  putAtRisk(loss: Loss): Promise<void> {
    this.risk = loss;
    return this.address.hold(() => this.pair[LOSSES[loss].risk]());
  }

  /** Cuts all connections, and lets the prepared loss happen. Returns whether any table is then not as it was. */
  lose(): Promise<boolean> {
    const { lose } = LOSSES[this.risk as Loss];
    this.address.cutConnections();
    return this.address.hold(async () => {
      const before = await this.contents();
      await this.pair[lose]();
      this.risk = undefined;
      return !isDeepStrictEqual(before, await this.contents());
    });
  }

  /** Calls off a loss that was prepared and has not happened. */
  makeSafe(): Promise<void> {
    return this.address.hold(async () => {
      if (this.risk) await this.pair[LOSSES[this.risk].keep]();
      this.risk = undefined;
    });
  }

  /** kill -9 of the primary, whose commits are durable. */
  crash(): Promise<void> {
    return this.address.hold(() => this.pair.crash());
  }

  private async contents(): Promise<Snapshot[]> {
    const urls = (await this.pair.databases()).map((pathname) =>
      withUrl(this.pair.primary.url, { pathname }),
    );
    return Promise.all(urls.map((url) => withConnection(url, readRows)));
  }

  async stop(): Promise<void> {
    // A restart that is under way would otherwise leave a server running.
    await this.address.hold(() => this.pair.stop());
    await this.address.close();
  }
}
