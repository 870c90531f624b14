import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { useChromium } from "./fixtures/chromium.ts";

const ISOLATION_HEADERS = {
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-embedder-policy": "require-corp",
};

for (const isIsolated of [false, true]) {
  describe(`WorkerPool in Chromium, ${isIsolated ? "with" : "without"} shared memory`, () => {
    const browser = useChromium({ headers: isIsolated ? ISOLATION_HEADERS : {} });
    const callPage = (name) => browser.call("/worker_pool_page.js", name);

    it("calls, transfers and streams", async () => {
      assert.deepEqual(await callPage("makeCalls"), {
        isIsolated,
        wrongResults: [],
        reversed: [3, 2, 1],
        remainingLength: 0,
        chunks: [1, 2, 3],
      });
    });

    it("keeps the thread after an error, a value that cannot be cloned and a timeout", async () => {
      assert.deepEqual(await callPage("failCalls"), {
        error: [true, "EXPECTED", "Inner"],
        cloneError: "DataCloneError",
        timeoutError: "JOB_TIMEOUT",
        createdCount: 1,
      });
    });

    it("replaces a thread that crashes or spins", async () => {
      const { crash: [code, message], ...result } = await callPage("replaceThreads");
      assert.equal(code, "OBJECT_LOST");
      assert.match(message, /Expected crash/);
      assert.deepEqual(result, { timeout: "JOB_TIMEOUT", result: 1, createdCount: 3 });
    });

    it("rejects a call if the module is missing", async () => {
      const { code, message } = await callPage("loadMissingModule");
      assert.equal(code, "UNUSABLE_OBJECT");
      assert.match(message, /missing\.js/);
    });
  });
}
