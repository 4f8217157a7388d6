import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { withUrl } from '../../servers/server.js';

/** For this long after the connections are cut, new ones are refused. Then they wait, which saves the clients' backoff. */
const REFUSING_MS = 60;

/** A loopback port that leads to whichever server is the primary, as a virtual IP address does. */
export class Address {
  private readonly listener = createServer({ noDelay: true }, (client) => void this.accept(client));
  private readonly sockets = new Set<Socket>();
  /** While it is pending, nothing that clients send gets to the server. */
  private held: Promise<unknown> = Promise.resolve();
  private refusesUntil = 0;

  private constructor(private readonly primaryUrl: () => string) {}

  static async listen(primaryUrl: () => string): Promise<Address> {
    const address = new Address(primaryUrl);
    await once(address.listener.listen(0, '127.0.0.1'), 'listening');
    return address;
  }

  get url(): string {
    return withUrl(this.primaryUrl(), { port: String((this.listener.address() as AddressInfo).port) });
  }

  private async accept(client: Socket): Promise<void> {
    const pair = [client];
    const cut = (): void => pair.forEach((socket) => this.sockets.delete(socket.destroy()));
    this.sockets.add(client.on('error', cut).on('close', cut));
    if (performance.now() < this.refusesUntil) return cut();
    await this.held;
    if (client.destroyed) return;
    const port = Number(new URL(this.primaryUrl()).port);
    const upstream = connect({ host: '127.0.0.1', port, noDelay: true });
    pair.push(upstream);
    this.sockets.add(upstream.on('error', cut).on('close', cut));
    upstream.pipe(client);
    client.on('data', (data) => void this.held.then(() => upstream.destroyed || upstream.write(data)));
  }

  /** Keeps the clients waiting until `work` is done. Pieces of work run in the order in which they were given. */
  hold<T>(work: () => Promise<T>): Promise<T> {
    const done = this.held.then(work);
    this.held = done.catch(() => {});
    return done;
  }

  cutConnections(): void {
    this.refusesUntil = performance.now() + REFUSING_MS;
    for (const socket of this.sockets) socket.destroy();
  }

  async close(): Promise<void> {
    this.cutConnections();
    await once(this.listener.close(), 'close');
  }
}
