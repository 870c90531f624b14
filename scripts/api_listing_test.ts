import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { withTempDirectory } from "../tests/fixtures/subprocess.ts";
import { API_LISTING_PATH, generateApiListing, listExports } from "./api_listing.ts";

const MODULES = {
  "pool.d.ts": `import type { Other } from "./other.ts";
export declare class Pool {
    #private;
    get size(): number;
}
export declare class PoolInternals {
}
export declare function create(): Pool;
export declare function create(size: number): Pool;
export interface Options {
    size?: number;
}
`,
  "public.d.ts": 'export { create, type Options, Pool, } from "./pool.ts";\n',
};

const PUBLIC_EXPORTS = [
  "interface Options {\n    size?: number;\n}\n",
  "class Pool {\n    get size(): number;\n}\n",
  "function create(): Pool;\nfunction create(size: number): Pool;\n",
];

function listExportsOfSource(source) {
  const files = { ...MODULES, "mod.d.ts": `${source}\n` };
  return withTempDirectory(files, (directory) => listExports(join(directory, "mod.ts")));
}

it("docs/api.txt is current: run `deno task generate:api` after an intended change", () => {
  const expected = readFileSync(API_LISTING_PATH, "utf8");
  assert.deepEqual(generateApiListing().split("\n"), expected.split("\n"));
});

describe("listExports()", () => {
  it("lists the members and overloads of each named re-export, and nothing else", () => {
    assert.deepEqual(listExportsOfSource(MODULES["public.d.ts"].trim()), PUBLIC_EXPORTS);
  });

  it("follows `export *`", () => {
    assert.deepEqual(listExportsOfSource('export * from "./public.ts";'), PUBLIC_EXPORTS);
  });

  it("marks a class that is exported only as a type", () => {
    for (const module of ["./pool.ts", "./public.ts"]) {
      const [text] = listExportsOfSource(`export type { Pool } from "${module}";`);
      assert.match(text, /^\/\/ As a type only/);
    }
  });

  it("throws on a form of export that it cannot list", () => {
    assert.throws(() => listExportsOfSource('export * as all from "./pool.ts";'), /unsupported/);
    assert.throws(
      () => listExportsOfSource('export { create as build } from "./pool.ts";'),
      /does not declare/,
    );
  });
});
