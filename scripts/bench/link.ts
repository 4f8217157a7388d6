import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { withUrl } from '../servers/server.js';

export interface Link {
  url: string;
  /** Over all connections: each opening, and each time that a client spoke after it had heard from the server. */
  trips: number;
  close(): Promise<void>;
}

/** A loopback proxy that puts a database `roundTripMs` away, with no limit on bandwidth. */
export async function startLink(url: string, roundTripMs: number): Promise<Link> {
  const { hostname, port } = new URL(url);
  const sockets = new Set<Socket>();
  // Timers of equal length fire in the order in which they were set.
  const delayed = (action: () => unknown): void =>
    void (roundTripMs > 0 ? setTimeout(action, roundTripMs / 2) : action());
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: hostname, port: Number(port), noDelay: true });
    let heard = true;
    link.trips++;
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(socket.on('error', () => {}));
      socket.on('close', () => {
        sockets.delete(socket);
        delayed(() => other.end());
      });
    }
    client.on('data', (data) => {
      if (heard) link.trips++;
      heard = false;
      delayed(() => upstream.write(data));
    });
    upstream.on('data', (data) =>
      delayed(() => {
        heard = true;
        client.write(data);
      }),
    );
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const link: Link = {
    url: withUrl(url, { port: String((server.address() as AddressInfo).port), hostname: '127.0.0.1' }),
    trips: 0,
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
  return link;
}
