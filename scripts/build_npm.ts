// Builds the npm release in build/npm with dnt: `deno task build:npm`. Needs JSR.
import { build, emptyDir } from "@deno/dnt";
import { cpSync, globSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import config from "../deno.json" with { type: "json" };
import manifest from "../package.json" with { type: "json" };
import { mergeBuilds } from "./merge_builds.ts";
import { listPackageFiles } from "./project.ts";

const DNT_DIRECTORY = "build/dnt";
const OUTPUT_DIRECTORY = "build/npm";

const { name, version, exports } = config;

await emptyDir(DNT_DIRECTORY);
await build({
  entryPoints: [
    { name: ".", path: exports["."] },
    { name: "./testkit", path: exports["./testkit"] },
    // dnt emits a `bin` only as an ES module, which the command line needs to `import()` an adapter.
    { kind: "bin", name: "millpond-testkit", path: exports["./testkit/cli"] },
  ],
  outDir: DNT_DIRECTORY,
  configFile: false,
  shims: {},
  // `polyfills: false` would include `importMeta`, which cannot be disabled in a CommonJS build.
  polyfills: {
    arrayFindLast: false,
    arrayFromAsync: false,
    errorCause: false,
    objectHasOwn: false,
    promiseWithResolvers: false,
    stringReplaceAll: false,
  },
  test: false,
  // `deno task check:types` checks the source, and tests/package checks the declarations.
  typeCheck: false,
  skipSourceOutput: true,
  skipNpmInstall: true,
  compilerOptions: { target: "ES2023", lib: ["ESNext", "DOM"], stripInternal: true },
  package: { name, version },
});

// A polyfill would modify the user's globals, and the one for `import.meta` imports `node:module`.
const [polyfillPath] = globSync(`${DNT_DIRECTORY}/*/_dnt.*`);
if (polyfillPath !== undefined) {
  throw new Error(`Cannot build the package as dnt added ${polyfillPath}`);
}

// The release has the files of `npm pack`, with the modules of dnt instead of those of tsc.
await emptyDir(OUTPUT_DIRECTORY);
for (const path of listPackageFiles()) {
  if (!path.startsWith("dist/")) cpSync(path, join(OUTPUT_DIRECTORY, path));
}
const DEVELOPMENT_FIELDS = ["//", "allowScripts", "devDependencies", "scripts", "workspaces"];
const fields = Object.entries(manifest).filter(([key]) => !DEVELOPMENT_FIELDS.includes(key));
writeFileSync(
  join(OUTPUT_DIRECTORY, "package.json"),
  `${JSON.stringify(Object.fromEntries(fields), null, 2)}\n`,
);
const distDirectory = join(OUTPUT_DIRECTORY, "dist");
cpSync(join(DNT_DIRECTORY, "esm"), distDirectory, { recursive: true });
cpSync(join(DNT_DIRECTORY, "script"), join(distDirectory, "cjs"), { recursive: true });
// This manifest from dnt would hide the package's `sideEffects` from bundlers.
rmSync(join(distDirectory, "package.json"));
mergeBuilds(distDirectory);
