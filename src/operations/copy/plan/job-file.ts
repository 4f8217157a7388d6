import { dirname, resolve } from 'node:path';
import type { Connection } from '../../../db/connect.js';
import type { SettingsFile } from '../../../files/settings-file.js';
import { jobFileSchema, type JobSettings } from './job-schema.js';

/** A job file's two databases, and the rest as the library's options. */
export interface JobParts {
  source: Connection;
  target: Connection;
  job: JobSettings;
}

export function jobIn(file: SettingsFile, path: string): JobParts {
  const { source, target, ...job } = file.parse(jobFileSchema);
  delete job.$schema;
  const beside = (connection: Connection): Connection =>
    typeof connection === 'string'
      ? connection
      : { ...connection, knexfile: resolve(dirname(path), connection.knexfile) };
  return { source: beside(source), target: beside(target), job };
}
