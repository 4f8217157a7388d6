import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { withUrl } from '../servers/server.js';

/** What to do to a connection at a statement: nothing, cut it before the server gets it, or cut it once the server has answered. */
export type Verdict = 'pass' | 'before' | 'after';

/** Of a longer packet, only this much at each end is taken for statements and not for data. */
const SHORT = 2000;

export interface Proxy {
  url: string;
  close(): Promise<void>;
}

/** A loopback proxy in front of a database. `serve` passes data between each client and its connection to the server. */
export async function listenInFront(
  url: string,
  serve: (client: Socket, upstream: Socket, cut: () => void) => void,
): Promise<Proxy> {
  const { hostname, port } = new URL(url);
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: hostname, port: Number(port), noDelay: true });
    const cut = (): void => [client, upstream].forEach((socket) => sockets.delete(socket.destroy()));
    for (const socket of [client, upstream]) sockets.add(socket.on('error', cut).on('close', cut));
    serve(client, upstream, cut);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: withUrl(url, { port: String((server.address() as AddressInfo).port), hostname: '127.0.0.1' }),
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), 'close');
    },
  };
}

/** `judge` sees each packet from a client, and what that client sent since its last COMMIT. */
export function startProxy(url: string, judge: (packet: string, earlier: string) => Verdict): Promise<Proxy> {
  return listenInFront(url, (client, upstream, cut) => {
    let earlier = '';
    let cutAtAnswer = false;
    upstream.on('data', (data) => (cutAtAnswer ? cut() : client.write(data)));
    client.on('data', (data) => {
      const packet = (data.length <= 2 * SHORT ? [data] : [data.subarray(0, SHORT), data.subarray(-SHORT)])
        .map((part) => part.toString('latin1'))
        .join('');
      const verdict = judge(packet, earlier);
      earlier = isCommit(packet) ? '' : earlier + packet;
      if (verdict === 'before') return cut();
      cutAtAnswer ||= verdict === 'after';
      upstream.write(data);
    });
  });
}

export interface FreezingProxy extends Proxy {
  /** From now on nothing passes, and no connection is closed. With `old`, that holds only for the connections so far. */
  freeze(which?: 'all' | 'old'): void;
}

/** Stands for a server that hangs, or a network that drops all packets. `onPacket` sees each packet from a client first. */
export async function startFreezingProxy(
  url: string,
  onPacket: (packet: string) => void = () => {},
): Promise<FreezingProxy> {
  let [opened, frozenUpTo] = [0, 0];
  const proxy = await listenInFront(url, (client, upstream, cut) => {
    const number = ++opened;
    const isFrozen = (): boolean => number <= frozenUpTo;
    for (const socket of [client, upstream]) {
      socket.allowHalfOpen = true;
      socket.off('close', cut).off('error', cut);
      for (const event of ['end', 'error']) socket.on(event, () => isFrozen() || cut());
    }
    upstream.on('data', (data) => isFrozen() || client.write(data));
    client.on('data', (data) => {
      onPacket(data.toString('latin1'));
      if (!isFrozen()) upstream.write(data);
    });
  });
  return { ...proxy, freeze: (which) => void (frozenUpTo = which === 'old' ? opened : Infinity) };
}

export const isCommit = (packet: string): boolean => /COMMIT(?!TED)/.test(packet);
