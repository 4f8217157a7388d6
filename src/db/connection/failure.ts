/** Why a connection could not be made, on which side, and what to try. */
import type { Knex } from 'knex';
import { ColcodecError } from '../../errors.js';
import type { Driver } from '../dialect/dialect.js';
import { DatabaseError, WithheldError } from '../failure.js';

/** How each driver's users write what the hints speak of. */
const SPELLING = {
  mysql: {
    require: 'ssl-mode=REQUIRED',
    authority: 'ssl-ca=FILE',
    anyName: 'ssl-mode=VERIFY_CA',
    waive: 'ssl-mode=REQUIRED',
    off: 'ssl-mode=DISABLED',
  },
  postgres: {
    require: 'sslmode=require',
    authority: 'sslrootcert=FILE',
    anyName: 'sslmode=verify-ca',
    waive: 'sslmode=no-verify',
    off: 'sslmode=disable',
  },
};

type Spelling = (typeof SPELLING)['mysql'];

/** The first pattern that matches an error's code and text gives its hint, and for some a plainer cause. */
const hints = (say: Spelling): [pattern: RegExp, hint: string, cause?: string][] => [
  [
    /PUBLIC_KEY_RETRIEVAL|server's RSA public key/,
    `Add ${say.require} to the URL, or server-public-key-path=FILE; or allowPublicKeyRetrieval=true on a network that you trust.`,
    "The account uses caching_sha2_password, which needs TLS or the server's public key.",
  ],
  [
    /password must be a (non-empty )?string/i,
    'Put it in the URL, in PGPASSWORD or in ~/.pgpass.',
    'The server asks for a password, and none was given.',
  ],
  [
    /does not support (SSL|secure)/,
    `Turn TLS on in the server; or, to send everything in plain text, ask for ${say.off} and no more.`,
    'TLS was asked for, and the server does not offer it.',
  ],
  [/^\S* 3159 |SSL required|insecure transport/, `The server insists on TLS: add ${say.require} to the URL.`],
  [
    /ALTNAME|does not match certificate/,
    `Connect by the name in the certificate, or check only its authority with ${say.anyName} and ${say.authority}.`,
  ],
  [
    /self.signed|unable to (verify|get)|certificate (has expired|is not yet|revoked|signature)/i,
    `Name the server's certificate authority with ${say.authority}; or, to encrypt without a check, use ${say.waive} and no more.`,
  ],
  [/unsupported startup parameter/, 'Take it out of the URL, and set it on the role.'],
  [/pg_hba/, `Check pg_hba.conf, and whether it needs ${say.require}.`],
  [
    /ERR_OSSL|ERR_SSL|SSL routines|PEM routines|HANDSHAKE_SSL|mac verify/,
    'Check the certificate, key and TLS versions that the URL names.',
  ],
  [
    /^\S* (1045|1698) /,
    `Check the user name and password, and whether the account needs TLS (${say.require}).`,
  ],
  [
    // MySQL picks a plugin at random for a user that it does not know, and 8.4 has one that is off.
    /^\S* 1524 /,
    'Check the user name. If it is right, load that plugin in the server, or give the account another with ALTER USER.',
  ],
  [/^28|authentication failed|user not found/, 'Check the user name and password.'],
  [
    /^\S* (1044|1049) |^3D000|no such database|database .* does not exist/,
    "Check the database's name, and that the account may use it.",
  ],
  [/^\S* (1040|1203|1226) |^53300/, 'Try again later, or with fewer --workers.'],
  [/^(ENOTFOUND|EAI_AGAIN)/, "Check the host's name."],
  [/^WRONG_ROLE/, 'Check the hosts, and target_session_attrs.'],
  [/^(ETIMEDOUT|EHOST|ENET)|timeout/i, 'Check the host and port, and that no firewall is in the way.'],
  [
    /^E(CONN|NOENT|PIPE)|CONNECTION_LOST|terminated|08P01/,
    'Check that the server is running, and the host and port.',
  ],
];

/** Another password might do. */
export function isRefusedLogin(error: unknown): boolean {
  const { code, errno, message } = error as NodeJS.ErrnoException;
  return errno === 1045 || code === '28P01' || /password must be a|authentication failed/i.test(message);
}

/** No cell has been sent yet, so whatever a server or a pooler says at login can be shown, less the password. */
function serverText(error: unknown, knex: Knex): string | undefined {
  const { sqlMessage, severity, message, errno, code } = error as Record<string, string | undefined>;
  const { password } = ((knex.client as Knex.Client).connectionSettings ?? {}) as { password?: unknown };
  const text = (sqlMessage ?? (severity && message))?.replace(/\s+/g, ' ');
  if (!text) return undefined;
  const safe = typeof password === 'string' && password ? text.replaceAll(password, '***') : text;
  return `The server said: ${safe} (${sqlMessage ? `error ${errno}` : `SQLSTATE ${code}`}).`;
}

/** `side` is such as `the source` or `replica 2`. A failure that may pass stays retryable. */
export function connectFailure(
  error: unknown,
  knex: Knex,
  driver: Driver,
  side = 'the database',
): ColcodecError {
  if (error instanceof ColcodecError) return onSide(error, side);
  const { code = '', errno = 0, message } = error as NodeJS.ErrnoException;
  const rebuilt = driver.rebuildError(error);
  const [, hint = 'Check the URL.', plainer] =
    hints(SPELLING[(knex.client as Knex.Client).driverName === 'mysql2' ? 'mysql' : 'postgres']).find(
      ([pattern]) => pattern.test(`${code} ${errno} ${message}`),
    ) ?? [];
  const said = rebuilt instanceof WithheldError ? serverText(error, knex) : undefined;
  const cause =
    plainer ??
    said ??
    rebuilt.message.replace(/^(No connection to the database|The database driver failed): /, '');
  const text = `No connection to ${side}: ${cause.replace(/^The /, 'the ')} ${hint}`;
  return rebuilt.failure === 'busy' || rebuilt.failure === 'lost'
    ? new DatabaseError(rebuilt.failure, text, rebuilt.serverCode)
    : new ColcodecError('CONNECTION', text);
}

/** Says whose connection a refusal is about. */
export function onSide(error: ColcodecError, side: string): ColcodecError {
  return new ColcodecError(error.code, `No connection to ${side}: ${error.message.replace(/^The /, 'the ')}`);
}
