import { readFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { isMap, isScalar, LineCounter, parseDocument, visit, type Document, type Node } from 'yaml';
import type { z } from 'zod';
import { findCharset } from '../../../codec/charsets.js';
import type { Connection } from '../../../db/connect.js';
import { usage } from '../../../errors.js';
import { jobFileSchema, type JobFile, type JobSettings } from './job-schema.js';

/** YAML's own rule: a byte-order mark names the encoding, or else the zero bytes of the first, ASCII character. */
function encodingOf(bytes: Buffer): string {
  const head = bytes.toString('hex', 0, 4);
  if (/^(0000feff|000000)/.test(head)) return 'utf32be';
  if (/^(fffe0000|..000000)/.test(head)) return 'utf32le';
  if (/^(feff|00)/.test(head)) return 'utf16be';
  return /^(fffe|..00)/.test(head) ? 'utf16le' : 'utf8';
}

async function readText(path: string): Promise<string> {
  const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    throw usage(`The job file ${path} cannot be read (${error.code}).`);
  });
  const text = findCharset(encodingOf(bytes))?.decode(bytes);
  if (text === undefined) {
    const line = bytes.toString().split('\ufffd')[0].split('\n').length;
    throw usage(`${path}:${line}: this is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
  }
  // eslint-disable-next-line no-control-regex -- DOS editors end a file with Ctrl-Z
  return text.replace(/^\ufeff+|\x1a$/g, '').replace(/\r\n?/g, '\n');
}

interface Flaw {
  offset: number;
  message: string;
}

/** Done after parsing, so that a variable's value is only ever text. `$${` stands for `${`. */
function substitute(document: Document, env: NodeJS.ProcessEnv): Flaw[] {
  const flaws: Flaw[] = [];
  visit(document, {
    Scalar(role, node) {
      if (role === 'key' || typeof node.value !== 'string') return;
      node.value = node.value.replace(/\$\$\{|\$\{([^}]*)\}/g, (whole, variable?: string) => {
        if (variable === undefined) return '${';
        const value = Object.hasOwn(env, variable) ? env[variable] : undefined;
        const message = /^\w+$/.test(variable)
          ? `the variable ${variable} is not set`
          : 'a variable is written ${NAME}, with no default';
        if (!value) flaws.push({ offset: node.range?.[0] ?? 0, message });
        return value || whole;
      });
    },
  });
  return flaws;
}

function offsetOf(document: Document, path: PropertyKey[]): number {
  if (path.length === 0) return document.contents?.range?.[0] ?? 0;
  const parent = document.getIn(path.slice(0, -1), true);
  const key = isMap(parent)
    ? parent.items.find((pair) => isScalar(pair.key) && pair.key.value === path.at(-1))?.key
    : undefined;
  return (
    ((key ?? document.getIn(path, true)) as Node | undefined)?.range?.[0] ??
    offsetOf(document, path.slice(0, -1))
  );
}

function flawsOf(document: Document, issue: z.core.$ZodIssue): Flaw[] {
  const at = (path: PropertyKey[], message: string): Flaw => {
    const place = path
      .map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`))
      .join('')
      .slice(1);
    return { offset: offsetOf(document, path), message: `${place || 'the file'}: ${message}` };
  };
  return issue.code === 'unrecognized_keys'
    ? issue.keys.map((key) => at([...issue.path, key], 'unknown key'))
    : [at(issue.path, issue.message)];
}

/** Reads a YAML or JSON job file, and reports all its problems together. None quotes a value: it could be a password. */
export async function readJobFile(path: string, env: NodeJS.ProcessEnv = process.env): Promise<JobFile> {
  const lineCounter = new LineCounter();
  const document = parseDocument(await readText(path), {
    lineCounter,
    prettyErrors: false,
    merge: true,
    stringKeys: true,
  });
  const refuse = (flaws: Flaw[]): never => {
    const lines = flaws
      .sort((a, b) => a.offset - b.offset)
      .map(({ offset, message }) => {
        const { line, col } = lineCounter.linePos(offset);
        return `${path}:${line}:${col}: ${message}`;
      });
    throw usage(lines.join('\n'));
  };
  const syntax = [...document.errors, ...document.warnings];
  if (syntax.length > 0)
    refuse(
      syntax.map(({ pos, code }) => ({
        offset: pos[0],
        message: `not valid YAML: ${code.toLowerCase().replaceAll('_', ' ')}`,
      })),
    );

  const flaws = substitute(document, env);
  let data: unknown;
  try {
    data = document.toJS();
  } catch {
    refuse([{ offset: 0, message: 'not valid YAML: an alias or a merge cannot be resolved' }]);
  }
  const result = jobFileSchema.safeParse(data, {
    error: (issue) => (issue.input === undefined ? 'is required' : undefined),
  });
  if (!result.success || flaws.length > 0)
    return refuse([...flaws, ...(result.error?.issues ?? []).flatMap((issue) => flawsOf(document, issue))]);

  const beside = (connection: Connection): Connection =>
    typeof connection === 'string'
      ? connection
      : { ...connection, knexfile: resolve(dirname(path), connection.knexfile) };
  return { ...result.data, source: beside(result.data.source), target: beside(result.data.target) };
}

/** A job file's two databases, and the rest as the library's options. */
export interface JobParts {
  source: Connection;
  target: Connection;
  job: JobSettings;
}

export function splitJobFile(file: JobFile): JobParts {
  const { source, target, ...job } = file;
  delete job.$schema;
  return { source, target, job };
}
