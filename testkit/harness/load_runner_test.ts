import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { intercept } from "./host.ts";
import { LoadRunner } from "./load_runner.ts";

/** Returns how many of 20,000 steps run, if `step` advances the clock in each. */
async function countCompletedSteps(
  step: (load: LoadRunner, advanceClock: (time: number) => void, index: number) => unknown,
) {
  let [now, done] = [0, 0];
  const undo = intercept(performance, "now", () => now);
  try {
    const load = new LoadRunner({
      allowHighLoad() {},
      throwIfViolated() {},
      pool: { calls: [] },
      time: { isVirtual: false },
    });
    while (load.shouldContinue(done, 20_000)) await step(load, (time) => now += time, done++);
    return done;
  } finally {
    undo();
  }
}

describe("LoadRunner", () => {
  it("stops early for a pool that is slow in every step", async () => {
    const done = await countCompletedSteps((
      load,
      advanceClock,
    ) => (advanceClock(2), load.yieldToEventLoop()));
    assert.ok(done >= 1500 && done < 1600, `${done} steps`);
  });

  it("completes if the process gets a tenth of the CPU time", async () => {
    const done = await countCompletedSteps((load, advanceClock, index) => {
      advanceClock(index % 40 === 0 ? 18 : 0.05);
      return load.yieldToEventLoop();
    });
    assert.equal(done, 20_000);
  });

  it("completes if other rules run while the pool waits for a task", async () => {
    const done = await countCompletedSteps((load, advanceClock) => {
      let isDone = false;
      setImmediate(() => (advanceClock(10), isDone = true));
      return load.waitUntil(() => isDone, assert.fail);
    });
    assert.equal(done, 20_000);
  });
});
