import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { globSync, readFileSync } from "node:fs";
import { matchesGlob } from "node:path";
import { describe, it } from "node:test";
import config from "../../deno.json" with { type: "json" };
import lock from "../../package-lock.json" with { type: "json" };
import manifest from "../../package.json" with { type: "json" };
import { ENTRY_POINTS, listPackageFiles, runCommand } from "../../scripts/project.ts";
import { readImportGraph, toProjectPath } from "./fixtures/import_graph.ts";

const SOURCE_PATHS = [...ENTRY_POINTS.values()];
const BIN_PATH = manifest.bin["millpond-testkit"];

/** The files that both registries need: each module that an entry point imports, and the notices. */
const REQUIRED_FILES = [
  ...readImportGraph(SOURCE_PATHS).keys(),
  "CHANGELOG.md",
  "LICENSE",
  "README.md",
];

/** The name and the version of each package that the root or a workspace depends on. */
const DEPENDENCIES = globSync(manifest.workspaces)
  .map((directory) => JSON.parse(readFileSync(`${directory}/package.json`, "utf8")).dependencies)
  .concat(manifest.devDependencies)
  .flatMap(Object.entries);

function getBuildPath(sourcePath, extension, directory = "dist") {
  return sourcePath.replace("./", `./${directory}/`).replace(/\.ts$/, extension);
}

function getExpectedConditions(sourcePath) {
  const types = getBuildPath(sourcePath, ".d.ts");
  const esm = getBuildPath(sourcePath, ".js");
  if (sourcePath.endsWith("/cli.ts")) {
    return { "@millpond/source": sourcePath, types, bun: sourcePath, default: esm };
  }
  // scripts/merge_builds.ts explains which build each consumer loads.
  return {
    // The tests pass this condition to Node.
    "@millpond/source": sourcePath,
    "types": { import: types, default: getBuildPath(sourcePath, ".d.ts", "dist/cjs") },
    // TypeScript falls back to this if dist is missing, as it is after `bun add` from git.
    "types@*": sourcePath,
    "bun": sourcePath,
    "module": esm,
    "module-sync": esm,
    "require": getBuildPath(sourcePath, ".js", "dist/cjs"),
    "default": esm,
  };
}

describe("package.json", () => {
  it("has the name, version and licence of deno.json", () => {
    for (const key of ["name", "version", "license"]) {
      assert.equal(manifest[key], config[key]);
      assert.equal(lock.packages[""][key], config[key]);
    }
  });

  it("exports the entry points of deno.json", () => {
    const expected = Object.entries(config.exports)
      .map(([name, path]) => [name, getExpectedConditions(path)]);
    // Compared as text, because the order of the conditions matters.
    assert.equal(JSON.stringify(manifest.exports), JSON.stringify(Object.fromEntries(expected)));
    assert.match(readFileSync(BIN_PATH, "utf8"), /import\("@millpond\/pool\/testkit\/cli"\)/);
  });

  it("has exports that tsc builds", () => {
    const args = ["--project", "scripts/tsconfig.esm.json", "--showConfig"];
    const { include } = JSON.parse(runCommand("tsc", args));
    assert.deepEqual(include.map((path) => path.slice(1)), SOURCE_PATHS);
  });

  it("depends only on the compiler, and only for the build", () => {
    const dependencyFields = Object.keys(manifest).filter((key) => /dependencies/i.test(key));
    assert.deepEqual(dependencyFields, ["devDependencies"]);
    assert.deepEqual(Object.keys(manifest.devDependencies), ["typescript"]);
  });

  it("requires the version of Node that the workflow and the manual name", () => {
    const major = manifest.engines.node.replace(">=", "");
    assert.match(readFileSync(".github/workflows/ci.yml", "utf8"), RegExp(`version: ${major}\n`));
    for (const page of ["README.md", "docs/contributing.md"]) {
      assert.ok(RegExp(`Node\\s${major}\\b`).test(readFileSync(page, "utf8")), page);
    }
  });
});

describe("package-lock.json", () => {
  it("has each dependency at its exact version in the root node_modules", () => {
    for (const [name, range] of DEPENDENCIES) {
      // An alias such as `npm:tarn@3.0.0` installs a second version of a package.
      const version = range.replace(/^npm:.+@/, "");
      assert.equal(lock.packages[`node_modules/${name}`]?.version, version, name);
    }
  });

  it("names no registry", () => {
    const urls = Object.values(lock.packages).map(({ resolved = "" }) => resolved);
    assert.deepEqual(urls.filter((url) => URL.canParse(url)), []);
  });
});

it("a task that CI runs selects each test file", () => {
  const { test, "test:integration": integration, "test:jsr": jsr } = config.tasks;
  const names = [...test.dependencies, "unit:node", ...integration.dependencies];
  const selectedPaths = [...names.map((name) => config.tasks[name]), jsr]
    .flatMap(({ command = "" }) => command.match(/(?<= \.\/)\S+/g) ?? []);
  const unselected = globSync("**/*_test.ts", { exclude: ["node_modules", "build"] })
    .filter((file) => !selectedPaths.some((path) => matchesGlob(file, `${path}{,/**}`)));
  assert.deepEqual(unselected, []);
});

describe("the package", () => {
  it("has a module comment in each entry point", () => {
    const { nodes } = JSON.parse(runCommand("deno", ["doc", "--json", ...SOURCE_PATHS]));
    const documented = Object.keys(nodes).filter((url) => nodes[url].module_doc?.doc)
      .map((url) => `./${toProjectPath(url)}`);
    assert.deepEqual(documented.sort(), SOURCE_PATHS.toSorted());
  });

  it("contains only the required files on JSR", () => {
    const args = ["publish", "--dry-run", "--allow-dirty", "--no-check"];
    const { status, stderr } = spawnSync("deno", args, { encoding: "utf8" });
    assert.equal(status, 0, stderr);
    const paths = [...stderr.matchAll(/^ +(file:\S+) \(/gm)].map(([, url]) => toProjectPath(url));
    assert.deepEqual(paths.sort(), [...REQUIRED_FILES, "deno.json"].sort());
  });

  it("contains only the required files, the build, the manual and the examples on npm", () => {
    const paths = listPackageFiles();
    assert.deepEqual(paths.filter((path) => /_test\.|\/fixtures\//.test(path)), []);
    assert.deepEqual(
      paths.filter((path) => !/^(dist|docs|examples)\//.test(path)).sort(),
      [...REQUIRED_FILES, "package.json", BIN_PATH].sort(),
    );
  });
});
