/** A connection beside the pool, whose own may all be waiting. It is opened on first use, and again after a failure. */
import type { Knex } from 'knex';
import type { Driver } from './dialect/dialect.js';
import type { Session } from './session.js';

export class ExtraConnection {
  private opening?: Promise<unknown>;

  constructor(
    private readonly client: Knex.Client,
    private readonly driver: Driver,
  ) {}

  /** It fails once `signal` is aborted. */
  async run<T>(signal: AbortSignal, work: (session: Session) => Promise<T>): Promise<T> {
    signal.throwIfAborted();
    const opening = (this.opening ??= this.client.acquireRawConnection());
    let onAbort = (): void => {};
    try {
      return await new Promise<T>((resolve, reject) => {
        signal.addEventListener('abort', (onAbort = () => reject(signal.reason as Error)));
        opening
          .then((connection) =>
            signal.aborted ? undefined : work(this.driver.session(connection)).then(resolve),
          )
          .catch(reject);
      });
    } catch (error) {
      this.opening = undefined;
      opening.then((connection) => this.driver.session(connection).abandon()).catch(() => {});
      throw error;
    } finally {
      signal.removeEventListener('abort', onAbort);
    }
  }

  close(): void {
    this.opening?.then((connection) => this.client.destroyRawConnection(connection)).catch(() => {});
    this.opening = undefined;
  }
}
