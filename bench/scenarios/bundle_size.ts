import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { createUpperBound, MILLPOND, type Scenario, type Section } from "../runner/scenario.ts";

/** Returns the kB of a browser bundle that imports only `name` from the package. Runs on Bun. */
async function measureBundle(name: string): Promise<number> {
  const directory = new URL("../../build/bench/", import.meta.url);
  const entry = new URL(`${name}.ts`, directory);
  const output = new URL(`${name}.min.js`, directory);
  mkdirSync(directory, { recursive: true });
  writeFileSync(entry, `export { ${name} } from "../../mod.ts";\n`);
  const bundle = execFileSync(process.execPath, ["build", "--minify", fileURLToPath(entry)]);

  writeFileSync(output, bundle);
  const Pool = (await import(output.href))[name];
  const lease = await new Pool({ create: () => name }).lease();
  assert.equal(lease.value, name);
  return gzipSync(bundle, { level: 9 }).length / 1000;
}

function createScenario(id: string, name: string, limit: number): Scenario {
  return {
    id,
    title: `Only \`${name}\``,
    unit: "kB",
    cases: { [MILLPOND]: () => () => measureBundle(name) },
    targets: [createUpperBound(limit)],
  };
}

export const size: Section = {
  id: "size",
  isPublished: true,
  title: "A bundle, minified and gzipped",
  rounds: 1,
  runtimes: ["bun"],
  scenarios: [
    createScenario("size-sync", "SyncPool", 1.5),
    createScenario("size-generic", "GenericObjectPool", 16.2),
  ],
};
