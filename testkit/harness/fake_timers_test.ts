import assert from "node:assert/strict";
import { AsyncLocalStorage, AsyncResource } from "node:async_hooks";
import { describe, it } from "node:test";
import { reference } from "../fixtures/adapters.ts";
import { createNodeTimersAdapter } from "../fixtures/designs.ts";
import { resolveAdapter } from "../runner/resolve_adapter.ts";
import { supportsFakeTime } from "./fake_time_support.ts";
import { Sandbox } from "./sandbox.ts";
import { Time } from "./time.ts";

/** Calls `pool` on fake time, advances by `duration` milliseconds, and returns its result. */
async function runOnFakeTime(duration: number, pool: () => unknown) {
  const sandbox = new Sandbox({ owns: () => false, onUncaughtError() {}, onBusyLoop() {} });
  try {
    const time = new Time(sandbox, { source: "fake", settleDelay: 1, onBusyLoop() {} });
    const result = sandbox.run(pool);
    await time.elapse(duration);
    return result;
  } finally {
    sandbox.close();
  }
}

const HOUR = 3_600_000;

describe("fake time", () => {
  it("advances Date.now(), new Date() and performance.now() with the timers", async () => {
    const read = () => [Date.now(), new Date().getTime(), performance.now()];
    const passed = await runOnFakeTime(HOUR, () => {
      const start = read();
      return new Promise((resolve) => {
        setTimeout(() => resolve(read().map((now, index) => Math.round(now - start[index]))), HOUR);
      });
    });
    assert.deepEqual(passed, [HOUR, HOUR, HOUR]);
  });

  it("supports setInterval(), clearInterval() and refresh()", async () => {
    const fired = await runOnFakeTime(10 * HOUR, () => {
      const [start, fired] = [Date.now(), []];
      const log = (name) => fired.push(`${name} ${(Date.now() - start) / HOUR}`);
      const interval = setInterval(log, 2 * HOUR, "interval");
      const refreshed = setTimeout(log, 4 * HOUR, "refreshed");
      setTimeout(() => refreshed.refresh(), 3 * HOUR).unref();
      setTimeout(() => clearInterval(interval), 5 * HOUR);
      return fired;
    });
    assert.deepEqual(fired, ["interval 2", "interval 4", "refreshed 7"]);
  });

  it("applies inside an AsyncResource, which still drops the request's store", async () => {
    const [root, request] = [new AsyncResource("root"), new AsyncLocalStorage()];
    async function readStoreLater() {
      await undefined;
      await new Promise((resolve) => setTimeout(resolve, HOUR));
      return request.getStore() ?? "no store";
    }
    const store = await runOnFakeTime(
      HOUR,
      () => request.run("A", () => root.runInAsyncScope(readStoreLater)),
    );
    assert.equal(store, "no store");
  });

  it("applies to AbortSignal.timeout()", async () => {
    assert.equal(
      (await runOnFakeTime(HOUR, () => AbortSignal.timeout(HOUR))).reason.name,
      "TimeoutError",
    );
  });

  it("does not apply outside the sandbox", async () => {
    const start = Date.now();
    const fakeTimers = runOnFakeTime(HOUR, () => {});
    const timer = setTimeout(assert.fail, HOUR / 2);
    await fakeTimers;
    clearTimeout(timer);
    assert.ok(Date.now() - start < HOUR / 2);
  });
});

describe("supportsFakeTime()", () => {
  it("is true only if every time limit uses the global timers", async () => {
    const adapters = [
      reference({}, ["clock"]),
      createNodeTimersAdapter(),
      reference({ fault: "ignores maxLifetime" }, ["clock"]),
    ];
    const results = adapters.map((adapter) => supportsFakeTime(resolveAdapter(adapter, false)));
    assert.deepEqual(await Promise.all(results), [true, false, false]);
  });
});
