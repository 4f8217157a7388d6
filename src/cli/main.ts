#!/usr/bin/env node
/** Runs `start.ts`, which the build bundles with all that it imports. */
import module from 'node:module';

// From Node 22.8, this keeps compiled code for the next start.
(module as { enableCompileCache?(): unknown }).enableCompileCache?.();
module.createRequire(import.meta.url)('./bundle.cjs');
