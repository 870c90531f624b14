import assert from "node:assert/strict";
import { describe, it } from "node:test";
import adapter from "../../examples/adapters/millpond.ts";
import { useChromium } from "./fixtures/chromium.ts";

describe("in Chromium", () => {
  const browser = useChromium();

  it("a pool of 3 Workers runs 20 jobs", async () => {
    const numbers = [...Array(20).keys()];
    const { replies, destroyedCount } = await browser.call(
      "/page.js",
      "computeSquares",
      numbers,
      3,
    );
    assert.deepEqual(replies.map(({ square }) => square), numbers.map((number) => number ** 2));
    assert.equal(new Set(replies.map(({ workerId }) => workerId)).size, 3);
    assert.equal(destroyedCount, 3);
  });

  it("checkPool() passes GenericObjectPool", async () => {
    const { results } = await browser.call("/page.js", "runKit", adapter.capabilities, {});
    assert.deepEqual(results.filter(({ status }) => status === "failed"), []);
    assert.ok(results.filter(({ status }) => status === "passed").length > 100);
  });

  it("checkPool() fails a pool that ignores maxTotal", async () => {
    const { ok } = await browser.call("/page.js", "runKit", ["maxTotal"], { maxTotal: 1000 });
    assert.equal(ok, false);
  });
});
