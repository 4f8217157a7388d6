import { randomBytes } from 'node:crypto';
import { ASK_FOR_KEY, queryOnce, waitUntil, type Family, type TestServer } from './server.js';

export const DEFAULT_IMAGES = ['mariadb:10.0', 'mariadb:lts', 'postgres:17'];

export const familyOfImage = (image: string): Family => (/postgres/.test(image) ? 'postgres' : 'mariadb');

export async function hasContainerRuntime(): Promise<boolean> {
  const { getContainerRuntimeClient } = await import('testcontainers');
  return getContainerRuntimeClient().then(
    () => true,
    () => false,
  );
}

/** The image must take the same variables and arguments as the official ones. */
export async function startContainer(image: string, args: string[]): Promise<TestServer> {
  const { GenericContainer } = await import('testcontainers');
  const family = familyOfImage(image);
  const password = randomBytes(12).toString('hex');
  const port = family === 'postgres' ? 5432 : 3306;
  const container = await new GenericContainer(image)
    .withEnvironment({ [family === 'postgres' ? 'POSTGRES_PASSWORD' : 'MYSQL_ROOT_PASSWORD']: password })
    .withCommand(args)
    .withExposedPorts(port)
    .withStartupTimeout(180_000)
    .start();
  const address = `${password}@${container.getHost()}:${container.getMappedPort(port)}`;
  const url =
    family === 'postgres'
      ? `postgres://postgres:${address}/postgres`
      : `mysql://root:${address}/${ASK_FOR_KEY}`;
  const stop = async (): Promise<void> => void (await container.stop());
  await waitUntil(`${image} to answer`, () => queryOnce(url, 'SELECT 1')).catch(async (error: unknown) => {
    await stop();
    throw error;
  });
  return { family, url, owned: true, origin: `the image ${image}`, stop };
}
