import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { fileURLToPath } from "node:url";
import { RUNTIME, spawnRuntime, withTempDirectory } from "../../fixtures/subprocess.ts";
import { getKitModuleUrl } from "../fixtures/module_url.ts";

const CLI = fileURLToPath(getKitModuleUrl("cli"));

const FILES = {
  "correct.mjs": `
    import { reference } from "${getKitModuleUrl("fixtures/adapters")}";
    export default reference();`,
  "noisy.mjs": `
    import process from "node:process";
    setInterval(() => {}, 1000);
    export default {
      name: "noisy",
      capabilities: [],
      create: () => ({
        borrowObject() {
          console.log("noise");
          console.table(["table"]);
          console.dir("dir");
          process.stdout.write("stream");
          setInterval(() => {}, 1000);
          Promise.reject(new Error("unhandled"));
          return new Promise(() => {});
        },
        returnObject() {},
        close() {},
      }),
    };`,
  "syntax.mjs": "export default {\n  name: 'a',\n  create( {,\n};",
  "unbound.mjs": "\n\nexport default { name: 'a', capabilities: [], create: () => new Pool() };",
  "windows.json": '\uFEFF{"version":1,\r\n"results":[{"id":"lend.reuse","status":"failed"}]}\r\n',
  "faulty.mjs": `
    import { reference } from "${getKitModuleUrl("fixtures/adapters")}";
    export default reference({ fault: "never reuses" });`,
  "library.mjs": `
    import { checkPool } from "${getKitModuleUrl("mod")}";
    import { reference } from "${getKitModuleUrl("fixtures/adapters")}";
    const adapter = reference({ fault: "leaves a timer" }, ["clock"]);
    console.log((await checkPool(adapter, { only: ["close.lets-exit"], patience: 50 })).ok);`,
};

function run(...args: string[]) {
  return withTempDirectory(FILES, (directory) => spawnRuntime("run", args, directory));
}

describe(`the command line on ${RUNTIME}`, () => {
  it("passes a correct pool", () => {
    const { status, stdout } = run(CLI, "correct.mjs", "--runs", "5");
    assert.match(stdout, /^pass lend.made: [^]*\nreference conforms: \d{3} passed/);
    assert.equal(status, 0);
  });

  it("prints valid JSON and exits with 1 for a pool that logs, has unhandled rejections and leaves timers", () => {
    const { status, stdout, stderr } = run(CLI, "./noisy.mjs", "--format=json", "--runs=1");
    const { ok, results } = JSON.parse(stdout);
    assert.deepEqual([status, ok], [1, false]);
    assert.equal(results[0].message, 'The pool caused an unhandled rejection: "unhandled"');
    assert.match(stderr, /noise[^]*table[^]*dir[^]*stream/);
  });

  it("exits with 2 for a missing module", () => {
    const { status, stdout, stderr } = run(CLI, "missing.mjs");
    assert.deepEqual([status, stdout], [2, ""]);
    assert.match(stderr, /^Cannot load missing.mjs/);
  });

  for (const name of ["syntax.mjs", "unbound.mjs"]) {
    it(`exits with 2 for ${name}, and reports the line`, () => {
      const { status, stdout, stderr } = run(CLI, name, "--runs=1");
      assert.deepEqual([status, stdout], [2, ""]);
      assert.ok(stderr.includes(`${name}:3`), stderr);
    });
  }

  it("prints neither progress nor styles to a pipe", () => {
    const { stdout, stderr } = run(CLI, "correct.mjs", "--only", "lend.made");
    assert.deepEqual([stdout.includes("\x1b"), stderr], [false, ""]);
  });

  it("shows progress and styles on a terminal", { skip: process.platform !== "linux" }, () => {
    const flags = RUNTIME === "deno" ? "run -A --no-check" : "";
    const command =
      `env -u NO_COLOR -u CI "${process.execPath}" ${flags} "${CLI}" correct.mjs --only lend.made`;
    // `script` runs the command on a pseudo-terminal.
    const options = { env: { ...process.env, TERM: "xterm-256color" }, encoding: "utf8" };
    const { stdout } = withTempDirectory(
      FILES,
      (cwd) => spawnSync("script", ["-qec", command, "/dev/null"], { ...options, cwd }),
    );
    assert.ok(stdout.includes("Checked 1 of 1 rules\r\x1b[K\x1b[32mpass"), JSON.stringify(stdout));
  });

  it("reads a baseline with a byte order mark and CRLF line endings", () => {
    const args = ["--only", "lend.reuse", "--patience=100", "--baseline=windows.json"];
    assert.equal(run(CLI, "faulty.mjs", ...args).status, 0);
  });

  it("writes a baseline, and then passes on it", () => {
    const args = [CLI, "faulty.mjs", "--only", "lend.reuse", "--patience=100"];
    const statuses = withTempDirectory(
      FILES,
      (directory) =>
        [[], ["--baseline=b.json", "--update-baseline"], ["--baseline=b.json"]]
          .map((flags) => spawnRuntime("run", [...args, ...flags], directory).status),
    );
    assert.deepEqual(statuses, [1, 0, 0]);
  });

  // Deno resolves imports relative to the link, and runs an npm bin by its real path.
  it("runs through a symbolic link, as npm installs it", { skip: RUNTIME === "deno" }, () => {
    const { status, stdout } = withTempDirectory(FILES, (directory) => {
      const bin = join(directory, "millpond-testkit");
      symlinkSync(CLI, bin);
      return spawnRuntime("run", [bin, "correct.mjs", "--only", "lend.made"], directory);
    });
    assert.match(stdout, /reference conforms: 1 passed/);
    assert.equal(status, 0);
  });
});

describe(`a script on ${RUNTIME}`, () => {
  it("exits after checking a pool that leaves timers", () => {
    const { status, stdout } = run("./library.mjs");
    assert.deepEqual([status, stdout], [0, "false\n"]);
  });
});
