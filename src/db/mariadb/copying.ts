import type { Copying } from '../copying.js';
import { createCopyCatalog } from './copying-catalog.js';
import { createCopyDdl } from './copying-ddl.js';
import { copyRows } from './copying-rows.js';
import { createCopyTypes } from './copying-types.js';
import type { MariadbServer } from './server.js';

export function createCopying(server: MariadbServer): Copying {
  return { ...createCopyCatalog(server), ...createCopyTypes(server), ...createCopyDdl(server), ...copyRows };
}
