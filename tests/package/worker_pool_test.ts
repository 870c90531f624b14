// WorkerPool in a user's project. install_test.ts also runs it, in the README's server, after each
// method of installation.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, globSync, mkdtempDisposableSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { after, before, describe, it } from "node:test";
import { promisify } from "node:util";
import { useChromium } from "../browser/fixtures/chromium.ts";
import { LOOPBACK } from "../fixtures/sandbox.ts";
import { installFromReadme, useProject } from "./fixtures/project.ts";

const APP_DIRECTORY = join(import.meta.dirname, "fixtures/worker_app");
const EXPECTED_RESULT = { total: 600, chunks: [1, 2], error: "RangeError EXPECTED" };

function assertOutput(output) {
  assert.deepEqual(JSON.parse(output), EXPECTED_RESULT);
}

function createTempDirectory() {
  return mkdtempDisposableSync(join(tmpdir(), "millpond-"));
}

describe("WorkerPool from a tarball", () => {
  const project = useProject((directory) => {
    installFromReadme("A tarball")(directory);
    cpSync(APP_DIRECTORY, directory, { recursive: true });
  });

  for (const command of ["node main.ts", "node main.cjs", "bun main.ts"]) {
    it(`runs with '${command}'`, () => assertOutput(project.run(...command.split(" "))));
  }

  it("needs only permission to read its module on Deno", () => {
    assertOutput(project.run("deno", "run", "--no-prompt", "--allow-read=tasks.ts", "main.ts"));
    assert.throws(
      () => project.run("deno", "run", "--no-prompt", "main.ts"),
      /module failed to load: Requires read access/,
    );
  });

  it("runs in an executable from 'bun build --compile', away from its sources", () => {
    using output = createTempDirectory();
    const executable = join(output.path, "app");
    const flags = ["--compile", "--minify", "--keep-names", `--outfile=${executable}`];
    project.run("bun", "build", ...flags, "main.ts", "tasks.ts");
    assertOutput(project.run("env", `--chdir=${output.path}`, executable));
  });

  for (const target of ["bun", "browser"]) {
    it(`is not in a ${target} bundle that does not import it`, () => {
      const bundle = project.run("bun", "build", `--target=${target}`, "generic_only.ts");
      assert.match(bundle, /GenericObjectPool/);
      assert.doesNotMatch(bundle, /worker_threads|MODULE_URL|exposeTasks|resourceLimits|Atomics/);
    });
  }

  describe("in a Vite build", () => {
    const output = createTempDirectory();
    before(() => project.run("vite", "build", "--outDir", output.path));
    after(() => output.remove());
    const headers = { "content-security-policy": "default-src 'self'" };
    const browser = useChromium({ headers, root: output.path });

    it("runs in Chromium under a strict Content Security Policy", async () => {
      assert.deepEqual(await browser.call("/page.js", "runPage"), EXPECTED_RESULT);
    });

    it("adds under 6 kB to the Worker's bundle", () => {
      const [path] = globSync(join(output.path, "assets/worker-*.js"));
      const { length } = readFileSync(path);
      assert.ok(length < 6000, `The bundle has ${length} bytes`);
    });
  });
});

describe("WorkerPool from TypeScript source that is served over HTTP, as by JSR", () => {
  it("needs only permission to import that source and to read its module", async () => {
    await using server = Deno.serve({ hostname: LOOPBACK, port: 0, onListen() {} }, ({ url }) => {
      const source = readFileSync(join(process.cwd(), new URL(url).pathname));
      return new Response(source, { headers: { "content-type": "text/typescript" } });
    });
    using app = createTempDirectory();
    const host = `${LOOPBACK}:${server.addr.port}`;
    cpSync(APP_DIRECTORY, app.path, { recursive: true });
    const imports = { "@millpond/pool": `http://${host}/mod.ts` };
    writeFileSync(join(app.path, "deno.json"), JSON.stringify({ imports, lock: false }));
    const args = [
      "run",
      "--no-prompt",
      `--allow-import=${host}`,
      "--allow-read=tasks.ts",
      "main.ts",
    ];
    const env = { ...process.env, DENO_DIR: join(app.path, "cache") };
    assertOutput((await promisify(execFile)("deno", args, { cwd: app.path, env })).stdout);
  });
});
