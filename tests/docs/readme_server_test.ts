// Injects faults into the server of the README.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { TIMEOUT_MS } from "../fixtures/wait_until.ts";
import { startServer } from "./fixtures/server_process.ts";
import { readServerSample } from "./fixtures/servers.ts";

/** The README's task, except that one argument crashes its thread and another hangs the call. */
const FAULTY_TASKS = `
import * as tasks from "./readme_tasks.ts";

export function toUpperCase(text) {
  if (text === "/crash") setTimeout(() => { throw new Error("injected"); });
  return ["/crash", "/hang"].includes(text) ? new Promise(() => {}) : tasks.toUpperCase(text);
}`;

const SINGLE_THREAD = { "import.meta.url))": "import.meta.url), { maxTotal: 1 })" };

for (const [runtime, ...flags] of [["bun"], ["deno", "run", "-NR"]]) {
  describe(`the server of the README on ${runtime}`, () => {
    for (
      const [path, replacements, expectedError] of [
        ["/crash", {}, /ObjectLostError/],
        ["/hang", { "5_000": "2_000" }, /JobTimeoutError/],
      ]
    ) {
      it(`fails only the request for ${path}`, { timeout: TIMEOUT_MS }, async () => {
        const sample = readServerSample("README.md", runtime);
        const files = {
          ...sample,
          "readme_tasks.ts": sample["tasks.ts"],
          "tasks.ts": FAULTY_TASKS,
        };
        await using server = await startServer([runtime, ...flags], files, {
          ...SINGLE_THREAD,
          ...replacements,
        });
        assert.equal((await server.get(path)).status, 500);
        await server.waitForOutput(expectedError);
        assert.deepEqual(await server.get("/hello"), { status: 200, text: '"/HELLO"' });
      });
    }
  });
}
