// Runs each of the README's commands for the demo in a fresh clone. tests/examples checks its output.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { globSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { runCommand } from "../../scripts/project.ts";
import { withTempDirectory } from "../fixtures/subprocess.ts";
import { cloneWorkingTree } from "./fixtures/project.ts";
import { getDemoCommand } from "./fixtures/readme.ts";

const MAX_INSTALLED_PACKAGES = 25;

/**
 * Runs the demo with `program`, and returns its standard error and the files that it added.
 *
 * @param cacheVariable An environment variable to point at an empty cache directory.
 */
function runDemo(program, cacheVariable) {
  return withTempDirectory({}, (directory) => {
    const cloneDirectory = join(directory, "millpond");
    cloneWorkingTree(cloneDirectory);
    const { status, stdout, stderr } = spawnSync("sh", ["-c", getDemoCommand(program)], {
      cwd: cloneDirectory,
      env: { ...process.env, ...cacheVariable && { [cacheVariable]: join(directory, "cache") } },
      encoding: "utf8",
    });
    assert.equal(status, 0, stdout + stderr);
    assert.match(stdout, /Shut down/);
    return {
      stderr,
      gitStatus: runCommand("git", ["status", "--porcelain", "--ignored"], cloneDirectory),
      installed: globSync("node_modules/{*,@*/*}/package.json", { cwd: cloneDirectory }),
      cached: globSync("cache/{npm/*/*,remote/*,*@*}", { cwd: directory }),
    };
  });
}

describe("in a fresh clone, the README's demo", () => {
  it(`installs at most ${MAX_INSTALLED_PACKAGES} packages with npm, and prints no warning`, () => {
    const { stderr, gitStatus, installed } = runDemo("npm");
    assert.equal(gitStatus, "!! dist/\n!! node_modules/\n");
    assert.ok(installed.includes("node_modules/deno/package.json"));
    assert.ok(installed.length <= MAX_INSTALLED_PACKAGES, installed.join("\n"));
    assert.doesNotMatch(stderr, /warn/i);
  });

  for (const [program, variable] of [["deno", "DENO_DIR"], ["bun", "BUN_INSTALL_CACHE_DIR"]]) {
    it(`installs nothing with ${program}`, () => {
      const expected = { stderr: "", gitStatus: "", installed: [], cached: [] };
      assert.deepEqual(runDemo(program, variable), expected);
    });
  }
});
