/** Accounts on MariaDB and MySQL that are not an administrator's. */
import { randomBytes } from 'node:crypto';
import { open, query, queryOnce, versionOf, withUrl } from './server.js';

/** `grant` is such as `SELECT ON shop.*`. Returns the names to drop. */
export async function createAccount(
  adminUrl: string,
  user: string,
  password: string,
  grant: string,
): Promise<string[]> {
  const knex = await open(adminUrl);
  try {
    // An anonymous account of one host outranks a named account of any host.
    const anonymous = await query<{ Host: string }>(
      knex,
      "SELECT Host FROM mysql.user WHERE User = ''",
    ).catch(() => []);
    const names = [...new Set(['%', ...anonymous.map(({ Host }) => String(Host))])].map(
      (host) => `'${user}'@'${host}'`,
    );
    for (const name of names) {
      await query(knex, `CREATE USER ${name} IDENTIFIED BY '${password}'`);
      await query(knex, `GRANT ${grant} TO ${name}`);
    }
    return names;
  } finally {
    await knex.destroy();
  }
}

/** The URL of an account with all rights on the tests' databases, and on the server none but what a swap needs. */
export async function ordinaryAccount(adminUrl: string): Promise<string> {
  const [username, password] = ['ordinary', randomBytes(12).toString('hex')];
  const names = await createAccount(adminUrl, username, password, 'ALL ON `colcodec\\_test\\_%`.*');
  // With a binary log, only an administrator could otherwise make a trigger.
  await queryOnce(adminUrl, 'SET GLOBAL log_bin_trust_function_creators = 1');
  if ((await versionOf(adminUrl)).startsWith('MySQL'))
    await queryOnce(adminUrl, `GRANT PROCESS ON *.* TO ${names.join()}`);
  return withUrl(adminUrl, { username, password });
}
