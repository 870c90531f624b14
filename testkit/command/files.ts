// Loads and writes the files that the command line names, with errors that name the cause.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { getSourceLocation, quoteError } from "../harness/test_result.ts";
import { parseBaselineText, readBaseline } from "../runner/baseline.ts";

/** The file operations of the command. */
export interface FileSystem {
  importModule(path: string): Promise<{ default?: unknown }>;
  /** Returns `undefined` if the file does not exist. */
  readText(path: string): string | undefined;
  writeText(path: string, text: string): void;
}

export const REAL_FILE_SYSTEM: FileSystem = {
  importModule: (path) => import(path.startsWith("file:") ? path : pathToFileURL(path).href),
  // `TextDecoder` removes a byte order mark.
  readText: (path) => existsSync(path) ? new TextDecoder().decode(readFileSync(path)) : undefined,
  writeText(path, text) {
    // Replace the file atomically, so that an interrupted write does not destroy it.
    writeFileSync(`${path}.new`, text);
    renameSync(`${path}.new`, path);
  },
};

/** The fields that Deno, Bun or Node add to the error of a failed import. */
interface ImportError {
  readonly name?: string;
  readonly errors?: readonly ImportError[];
  readonly position?: { file: string; line: number } | null;
}

function locateImportError(error: ImportError, path: string): string | undefined {
  if (error.position) return `${error.position.file}:${error.position.line}`;
  const isNode = !("deno" in process.versions || "bun" in process.versions);
  if (!isNode || error.name !== "SyntaxError") return getSourceLocation(error);
  // Node omits the location from the error, but prints it for a syntax check.
  const { stderr } = spawnSync(process.execPath, ["--check", path], { encoding: "utf8" });
  return /^.+:\d+$/m.exec(stderr)?.[0] ?? getSourceLocation(error);
}

/** Returns the default export of the module at `path`. */
export async function loadDefaultExport(files: FileSystem, path: string): Promise<unknown> {
  try {
    const { default: exported } = await files.importModule(path);
    // CommonJS that was compiled from an ES module nests its default export.
    return (exported as { default?: unknown } | undefined)?.default ?? exported;
  } catch (thrown) {
    const error = (thrown as ImportError | undefined)?.errors?.[0] ?? thrown;
    const location = locateImportError(Object(error), path);
    const suffix = location === undefined ? "" : ` at ${location}`;
    throw new TypeError(`Cannot load ${path}: ${quoteError(error, Infinity)}${suffix}`);
  }
}

/** Returns the validated JSON of the baseline at `path`, or `undefined` if it does not exist. */
export function loadBaseline(files: FileSystem, path: string): object | undefined {
  const source = `the baseline ${path}`;
  let text;
  try {
    text = files.readText(path);
  } catch (error) {
    throw new TypeError(`Cannot read ${source}: ${quoteError(error)}`);
  }
  if (text === undefined) return undefined;
  const json = parseBaselineText(text, source);
  readBaseline(json, source);
  return json;
}

export function saveBaseline(files: FileSystem, path: string, json: string): void {
  try {
    files.writeText(path, `${json}\n`);
  } catch (error) {
    throw new TypeError(`Cannot write the baseline ${path}: ${quoteError(error)}`);
  }
}
