// Installs the package by each method in the README, and uses it. If TEST_PACKAGE is set, tests only
// that package instead: a tarball, a directory such as build/npm, or a git URL.
import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { runCommand } from "../../scripts/project.ts";
import { withTempDirectory } from "../fixtures/subprocess.ts";
import { defineInstalledPackageTests, SMOKE_RESULT } from "./fixtures/installed_package.ts";
import {
  initBunProject,
  installFromReadme,
  installFromSource,
  PACKAGE_PATH,
  useProject,
} from "./fixtures/project.ts";
import { getInstallSteps, SERVER_OUTPUT, writeServerSample } from "./fixtures/readme.ts";

/** Defines the tests of a project from `bun init`, after `bun add` of the package. */
function defineBunTests(project, ...compilerFlags) {
  it("runs the README's server", () => {
    writeServerSample(project.directory);
    assert.match(project.run("bun", "--no-install", "server_bun.ts"), SERVER_OUTPUT);
  });

  it("runs the pool and the kit", () => {
    assert.deepEqual(JSON.parse(project.run("bun", "--no-install", "use.mjs")), SMOKE_RESULT);
  });

  it("runs the kit's command line", () => {
    const args = ["--no-install", "--bun", "millpond-testkit", "./adapter.mjs", "--runs=5"];
    assert.match(project.run("bunx", ...args), /installed conforms/);
  });

  it("type-checks with tsc and with `bun check`", () => {
    const tsconfig = { extends: "./tsconfig.json", files: ["strict.ts"] };
    writeFileSync(join(project.directory, "tsconfig.check.json"), JSON.stringify(tsconfig));
    assert.equal(project.run("tsc", "--project", "tsconfig.check.json", ...compilerFlags), "");
    project.run("bun", "check", "strict.ts");
  });
}

/** Returns the names of the tarballs that npm downloads into an empty cache to install `specifier`. */
function listDownloads(specifier) {
  return withTempDirectory({ "package.json": "{}" }, (directory) => {
    const runNpm = (...args) =>
      runCommand("env", [`npm_config_cache=${directory}/cache`, "npm", ...args], directory);
    runNpm("install", specifier);
    return runNpm("cache", "ls").match(/[^/]+\.tgz$/gm);
  });
}

function defineReadmeTests() {
  describe("npm install from git", () => {
    const project = useProject(installFromReadme("Node"));
    defineInstalledPackageTests(project);

    it("downloads only the compiler", () => {
      const downloads = listDownloads(`git+file://${join(project.directory, "../millpond")}`);
      assert.deepEqual(downloads.filter((name) => !name.startsWith("typescript-")), []);
    });
  });

  describe("npm install of a tarball", () => {
    const project = useProject(installFromReadme("A tarball"));
    defineInstalledPackageTests(project);

    describe("bun add of the same tarball", () => {
      const bunProject = useProject((directory) => {
        const tarballPath = getInstallSteps("A tarball").at(-1).split(" ").at(-1);
        initBunProject(directory);
        runCommand("bun", ["add", resolve(project.directory, tarballPath)], directory);
      });
      // The source fails with these flags, so a pass shows that tsc resolved the declarations.
      defineBunTests(bunProject, "--noImplicitReturns", "--noPropertyAccessFromIndexSignature");
    });
  });

  describe("bun add from git", () => {
    const project = useProject(installFromReadme("Bun"));
    defineBunTests(project);

    it("builds nothing, and installs no workspace", () => {
      const isInstalled = (name) => existsSync(join(project.directory, PACKAGE_PATH, name));
      assert.deepEqual(["mod.ts", "dist", "node_modules"].filter(isInstalled), ["mod.ts"]);
      const lock = readFileSync(join(project.directory, "bun.lock"), "utf8");
      assert.doesNotMatch(lock, /@millpond\/dev-|"deno"/);
    });

    it("suggests `bunx --bun` if the kit's command line starts on Node", () => {
      assert.throws(
        () => project.run("bunx", "--no-install", "millpond-testkit", "./adapter.mjs"),
        /has no build: try 'bunx --bun millpond-testkit'/,
      );
    });
  });

  describe("an import map for Deno", () => {
    const project = useProject(installFromReadme("Deno"));

    it("runs the README's server", () => {
      writeServerSample(project.directory);
      assert.match(project.run("deno", "run", "-NR", "server_deno.ts"), SERVER_OUTPUT);
    });

    it("runs the pool and the kit", () => {
      assert.deepEqual(JSON.parse(project.run("deno", "run", "-R", "use.mjs")), SMOKE_RESULT);
    });

    it("runs the kit's command line", () => {
      const args = ["run", "-A", "--config=deno.json", "../millpond/testkit/cli.ts"];
      assert.match(project.run("deno", ...args, "./adapter.mjs", "--runs=5"), /installed conforms/);
    });

    it("prints no warning", () => {
      assert.equal(project.run("sh", "-c", "deno run no_permission.mjs 2>&1"), "borrowed\n");
    });

    it("type-checks", () => assert.doesNotThrow(() => project.run("deno", "check", "strict.ts")));
  });
}

const source = process.env.TEST_PACKAGE;
if (source) {
  describe(`npm install of ${source}`, () => {
    defineInstalledPackageTests(useProject(installFromSource(source)));
  });
} else {
  defineReadmeTests();
}
