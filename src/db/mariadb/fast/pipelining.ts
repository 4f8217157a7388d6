import type { Connection } from 'mysql2';
import type { MariadbServer } from '../core/server.js';

/** The parts of mysql2's connection that decide when a queued command is sent early. */
interface Internals {
  config: { pipelining?: number | boolean; compress?: boolean };
  _handshakePacket?: { serverVersion?: string };
  _command: unknown;
  _closing?: boolean;
  _fatalError?: unknown;
  _clientCharsetUnknown?: boolean;
  _acceptsPipelinedCommands?(): boolean;
  _canPipeline?(command: object): boolean;
}

const MOST_UNANSWERED = 1000;

/**
 * mysql2 pipelines only outside transactions, since it cannot know whether the sender is ready for a statement to run
 * after a failed one. `StatementQueue` is, so this lifts that rule until the function that it returns is called. It returns
 * none for any peer but MariaDB itself: proxies and other servers may not expect a statement before they have answered
 * the last.
 */
export function startPipelining(driver: Connection, server: MariadbServer): (() => void) | undefined {
  const own = driver as unknown as Internals;
  const { config } = own;
  const greeting = own._handshakePacket?.serverVersion ?? '';
  if (!greeting.includes(`${server.version}-`) || !greeting.includes('MariaDB')) return undefined;
  if (server.isBehindProxy || config.compress) return undefined;

  const { pipelining } = config;
  config.pipelining = MOST_UNANSWERED;
  own._acceptsPipelinedCommands = () => Boolean(own._command) && !own._closing && !own._fatalError;
  // An execution waits for its statement to be prepared, and all wait while mysql2 looks up a new character set.
  own._canPipeline = (command) =>
    !own._clientCharsetUnknown && !('statement' in command && !command.statement);
  return () => {
    config.pipelining = pipelining;
    delete own._acceptsPipelinedCommands;
    delete own._canPipeline;
  };
}
