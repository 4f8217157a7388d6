/** Reads job files and plan files, in YAML or JSON. */
import { readFile } from 'node:fs/promises';
import { isMap, isScalar, LineCounter, parseDocument, visit, type Document, type Node } from 'yaml';
import type { z } from 'zod';
import { findCharset } from '../codec/charsets.js';
import { usage } from '../errors.js';

/** YAML's own rule: a byte-order mark names the encoding, or else the zero bytes of the first, ASCII character. */
function encodingOf(bytes: Buffer): string {
  const head = bytes.toString('hex', 0, 4);
  if (/^(0000feff|000000)/.test(head)) return 'utf32be';
  if (/^(fffe0000|..000000)/.test(head)) return 'utf32le';
  if (/^(feff|00)/.test(head)) return 'utf16be';
  return /^(fffe|..00)/.test(head) ? 'utf16le' : 'utf8';
}

async function readText(path: string, kind: string): Promise<string> {
  const bytes = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    throw usage(`The ${kind} ${path} cannot be read (${error.code}).`);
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

export interface SettingsFile {
  /** Whether it has this key at its top. */
  has(key: string): boolean;
  /** Reports all its problems together. None quotes a value: it could be a password. */
  parse<Schema extends z.ZodType>(schema: Schema): z.output<Schema>;
}

/** `kind` is what messages call it. */
export async function readSettingsFile(
  path: string,
  kind: string,
  env: NodeJS.ProcessEnv = process.env,
): Promise<SettingsFile> {
  const lineCounter = new LineCounter();
  const document = parseDocument(await readText(path, kind), {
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
  return {
    has: (key) => typeof data === 'object' && data !== null && key in data,
    parse(schema) {
      const result = schema.safeParse(data, {
        error: (issue) => (issue.input === undefined ? 'is required' : undefined),
      });
      if (result.success && flaws.length === 0) return result.data;
      return refuse([...flaws, ...(result.error?.issues ?? []).flatMap((issue) => flawsOf(document, issue))]);
    },
  };
}
