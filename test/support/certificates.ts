import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isRoot } from '../../scripts/servers/binaries.js';

/**
 * Makes two authorities in `folder`, and with the first signs a certificate for a client, and one for a server that is
 * named `localhost` but not `127.0.0.1`. Returns a function that gives a file's path.
 */
export function makeCertificates(folder) {
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });
  const request = (name) => `req -newkey rsa:2048 -nodes -keyout ${name}.key -subj /CN=${name}`;
  for (const name of ['ca', 'other-ca']) openssl(`${request(name)} -x509 -days 2 -out ${name}.pem`);
  writeFileSync(join(folder, 'names'), 'subjectAltName=DNS:localhost');
  for (const [serial, name] of ['server', 'client'].entries()) {
    openssl(`${request(name)} -out ${name}.csr`);
    openssl(
      `x509 -req -in ${name}.csr -CA ca.pem -CAkey ca.key -set_serial ${serial + 1} -days 2 -extfile names -out ${name}.pem`,
    );
  }
  openssl('pkcs12 -export -in client.pem -inkey client.key -passout pass:opens -out client.p12');
  // PostgreSQL takes only a key that is its own.
  chmodSync(folder, 0o755);
  if (isRoot) chownSync(join(folder, 'server.key'), 65534, 65534);
  return (name) => join(folder, name);
}
