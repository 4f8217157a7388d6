import type { Connection, PrepareStatementInfo } from 'mysql2';
import type { MariadbServer } from './server.js';

const ER_MAX_PREPARED_STMT_COUNT_REACHED = 1461;
/** A page's write and its record. Servers cap the number over all their connections. */
const MOST = 2;

/** The statements that a connection's latest writing transaction ended with. */
const lastUsed = new WeakMap<Connection, string[]>();
/** Where the cap has been met, a connection has one statement at a time. */
const crowded = new WeakSet<MariadbServer>();

interface Entry {
  ready: Promise<PrepareStatementInfo>;
  statement?: PrepareStatementInfo;
  used?: boolean;
  dropped?: boolean;
}

/** One transaction's prepared statements. None outlives it, so a pooled connection holds nothing of colcodec's. */
export class Statements {
  server?: MariadbServer;
  /** By text, the most recently used last. */
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly driver: Connection) {}

  async get(text: string): Promise<PrepareStatementInfo> {
    const known = this.entries.get(text);
    this.entries.delete(text);
    // One that was prepared in advance may have failed for a reason that has passed.
    const entry = known && (await known.ready.catch(() => {})) ? known : this.prepare(text);
    entry.used = true;
    this.entries.set(text, entry);
    return entry.ready;
  }

  /** Batches repeat their statements, and preparing them along with BEGIN takes no round trip of its own. */
  prepareAgain(): void {
    if (this.most > 1)
      for (const text of lastUsed.get(this.driver) ?? []) this.entries.set(text, this.prepare(text));
  }

  /** Leaves room for one more. */
  makeRoom(): void {
    for (const text of this.entries.keys()) if (this.entries.size >= this.most) this.drop(text);
  }

  closeAll(): void {
    const texts = [...this.entries.keys()];
    const used = texts.filter((text) => this.entries.get(text)?.used);
    if (texts.length > 0) lastUsed.set(this.driver, used);
    for (const text of texts) this.drop(text);
  }

  noteFailure(error: unknown): void {
    const { errno } = error as { errno?: number };
    if (errno === ER_MAX_PREPARED_STMT_COUNT_REACHED && this.server) crowded.add(this.server);
  }

  private get most(): number {
    return this.server && !crowded.has(this.server) ? MOST : 1;
  }

  private prepare(text: string): Entry {
    this.makeRoom();
    const entry = {} as Entry;
    entry.ready = new Promise((resolve, reject) => {
      this.driver.prepare(text, (error, statement) => {
        if (error) return reject(error);
        entry.statement = statement;
        if (entry.dropped) this.close(text, statement);
        resolve(statement);
      });
    });
    entry.ready.catch(() => {});
    return entry;
  }

  private drop(text: string): void {
    const entry = this.entries.get(text) as Entry;
    this.entries.delete(text);
    entry.dropped = true;
    if (entry.statement) this.close(text, entry.statement);
  }

  /** An older mysql2 caches whatever it prepares, and would hand out the closed statement again. */
  private close(text: string, statement: PrepareStatementInfo): void {
    const cached: unknown = this.driver.unprepare(text);
    if (cached !== statement) statement.close();
  }
}
