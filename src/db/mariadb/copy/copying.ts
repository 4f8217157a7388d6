import type { Copying } from '../../dialect/copying.js';
import type { MariadbServer } from '../core/server.js';
import { createCopyDdl } from './ddl.js';
import { createCopyCatalog } from './facts.js';
import { copyRows } from './rows.js';
import { createCopyTypes } from './types.js';

export function createCopying(server: MariadbServer): Copying {
  return { ...createCopyCatalog(server), ...createCopyTypes(server), ...createCopyDdl(server), ...copyRows };
}
