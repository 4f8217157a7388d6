/** Stands between a run and one of its databases, so that the writer and the night's event keep to the run's own pace. */
import { listenInFront, type Proxy } from '../../faults/proxy.js';

export interface Relay extends Proxy {
  /** Cuts the connections that are open now. */
  cut(): void;
}

/** Each packet from the run is held until `onPacket` has resolved. */
export async function startRelay(
  url: string,
  onPacket: (packet: Buffer) => Promise<void> | void,
): Promise<Relay> {
  const cuts: (() => void)[] = [];
  const proxy = await listenInFront(url, (client, upstream, cut) => {
    cuts.push(cut);
    let passed: Promise<unknown> = Promise.resolve();
    upstream.on('data', (data) => client.write(data));
    client.on('data', (data) => {
      passed = passed.then(() => onPacket(data)).then(() => upstream.destroyed || upstream.write(data));
    });
  });
  return { ...proxy, cut: () => cuts.splice(0).forEach((cut) => cut()) };
}
