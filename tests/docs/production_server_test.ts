// Injects faults into the server of docs/production.md.
import assert from "node:assert/strict";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { runCommand } from "../../scripts/project.ts";
import { TIMEOUT_MS } from "../fixtures/wait_until.ts";
import { startServer } from "./fixtures/server_process.ts";
import { readServerSample } from "./fixtures/servers.ts";

const OPTIONS = { timeout: TIMEOUT_MS };

/** Echoes like `cat`, but delays the reply to `/hold` until the FIFO `gate` is written to. */
const CHILD_SCRIPT = `#!/bin/sh
while read -r line; do
  case $line in *hold*) echo "Holding $$" >&2; read -r _ < gate;; esac
  echo "$line"
done`;

function defineServerTests(runtime, ...flags) {
  function startProductionServer(replacements) {
    const files = { ...readServerSample("docs/production.md", runtime), "child.sh": CHILD_SCRIPT };
    return startServer([runtime, ...flags], files, {
      "maxTotal: 4": "maxTotal: 1",
      ...replacements,
    });
  }

  /** Starts a server whose only subprocess is blocked in a request. */
  async function startBlockedServer(replacements, signal) {
    const server = await startProductionServer({ '"cat"': '"./child.sh"', ...replacements });
    runCommand("mkfifo", ["gate"], server.directory);
    const pendingResponse = server.get("/hold", signal).catch((error) => error);
    const childPid = Number(await server.waitForOutput(/Holding (\d+)\n/));
    return Object.assign(server, { pendingResponse, childPid });
  }

  describe(`the server of docs/production.md on ${runtime}`, () => {
    it("fails only the request whose subprocess is killed", OPTIONS, async () => {
      await using server = await startBlockedServer();
      process.kill(server.childPid, "SIGKILL");
      // The end of the subprocess's output and its `exit` event can arrive in either order.
      assert.ok([500, 503].includes((await server.pendingResponse).status));
      assert.match((await server.get("/next")).text, /\/next"$/);
    });

    it("replaces the subprocess of a client that disconnects", OPTIONS, async () => {
      const controller = new AbortController();
      await using server = await startBlockedServer({ "5_000": "60_000" }, controller.signal);
      controller.abort();
      assert.match((await server.get("/next")).text, /\/next"$/);
    });

    it("finishes a pending request at shutdown, and then exits", OPTIONS, async () => {
      // The shutdown timeout exceeds the test's, so only a prompt exit passes.
      await using server = await startBlockedServer({ "8_000": "60_000" });
      await server.beginShutdown();
      await writeFile(join(server.directory, "gate"), "\n");
      assert.match((await server.pendingResponse).text, /\/hold"$/);
      const { code, log } = await server.waitForExit();
      assert.equal(code, 0);
      assert.doesNotMatch(log, /exited/);
    });

    it(
      "exits with its subprocess at the shutdown timeout if a request hangs",
      OPTIONS,
      async () => {
        await using server = await startBlockedServer({ "8_000": "100", "5_000": "60_000" });
        await server.beginShutdown();
        assert.equal((await server.waitForExit()).code, 0);
      },
    );

    it("responds with 503 if the pool has no capacity", OPTIONS, async () => {
      await using server = await startProductionServer({
        "maxTotal: 4": "maxTotal: 0",
        "2_000": "1",
      });
      assert.deepEqual(await server.get("/"), { status: 503, text: "" });
    });

    it("works with `cat`, and survives a program that cannot start", OPTIONS, async () => {
      await using server = await startProductionServer({});
      assert.match((await server.get("/hello")).text, /\/hello"$/);
      await using broken = await startProductionServer({ '"cat"': '"./missing"' });
      for (const path of ["/first", "/second"]) assert.ok((await broken.get(path)).status >= 500);
    });
  });
}

defineServerTests("bun");
defineServerTests("deno", "run", "-A");
