import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { CLOCK, MAX_TIMER_DELAY, systemClock } from "./clock.ts";

/** Runs `body` with fake timers and a fake monotonic time, which it advances. */
function withFakeTimers(body) {
  const real = { setTimeout, clearTimeout, performance, Date };
  const timers = new Set();
  let time = 0;
  let date = 0;
  // The clock fixes its origin at its first reading, which must be a real one.
  systemClock.now();
  const replace = (globals) => {
    for (const [name, value] of Object.entries(globals)) {
      Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
    }
  };
  replace({
    performance: { now: () => time },
    Date: { now: () => date },
    setTimeout(callback, delay) {
      const timer = { callback, delay, keepsAlive: true, unref: () => timer.keepsAlive = false };
      timers.add(timer);
      return timer;
    },
    clearTimeout: (timer) => timers.delete(timer),
  });
  try {
    body({
      pending: () => [...timers].map(({ delay, keepsAlive }) => [delay, keepsAlive]),
      fireAfter(elapsed, elapsedByDate = 0) {
        const [timer] = timers;
        time += elapsed;
        date += elapsedByDate;
        timers.delete(timer);
        timer.callback();
      },
    });
  } finally {
    replace(real);
  }
}

describe("systemClock", () => {
  it("is on the scale of Date.now(), and ignores a change of the wall clock", () => {
    const [before, wallClock] = [systemClock.now(), Date.now];
    assert.ok(Math.abs(before - Date.now()) < 60_000);
    try {
      Date.now = () => 0;
      assert.ok(systemClock.now() >= before);
    } finally {
      Date.now = wallClock;
    }
  });

  it("fires a real timer, and not a cancelled one", async () => {
    const fired = [];
    systemClock.schedule(() => fired.push("cancelled"), 0, true)();
    await new Promise((resolve) =>
      systemClock.schedule(() => resolve(fired.push("kept")), 1, true)
    );
    assert.deepEqual(fired, ["kept"]);
  });

  it("rounds a delay up, and keeps the process alive only with keepAlive", () => {
    withFakeTimers((runtime) => {
      systemClock.schedule(() => {}, 1.25, true);
      systemClock.schedule(() => {}, 5, false);
      assert.deepEqual(runtime.pending(), [[2, true], [5, false]]);
    });
  });

  it("waits for the remainder if a timer fires early by rounding", () => {
    withFakeTimers((runtime) => {
      let callCount = 0;
      systemClock.schedule(() => callCount++, 100, false);
      runtime.fireAfter(99.5);
      assert.deepEqual([callCount, runtime.pending()], [0, [[1, false]]]);
      runtime.fireAfter(1);
      assert.deepEqual([callCount, runtime.pending()], [1, []]);
    });
  });

  it("calls back at once for a fake timer that fires with no time elapsed", () => {
    withFakeTimers((runtime) => {
      let callCount = 0;
      systemClock.schedule(() => callCount++, 100, true);
      runtime.fireAfter(0);
      assert.deepEqual([callCount, runtime.pending()], [1, []]);
    });
  });

  it("yields to I/O after a stall, even if its two clocks were read far apart", () => {
    withFakeTimers((runtime) => {
      let callCount = 0;
      systemClock.schedule(() => callCount++, 300, true);
      runtime.fireAfter(600, 560);
      assert.deepEqual([callCount, runtime.pending()], [0, [[2, true]]]);
      runtime.fireAfter(2);
      assert.deepEqual([callCount, runtime.pending()], [1, []]);
    });
  });

  it("yields again after a second stall, at most three times", () => {
    withFakeTimers((runtime) => {
      let callCount = 0;
      systemClock.schedule(() => callCount++, 300, true);
      for (let count = 0; count < 3; count++) runtime.fireAfter(600, 600);
      assert.equal(callCount, 0);
      runtime.fireAfter(600, 600);
      assert.deepEqual([callCount, runtime.pending()], [1, []]);
    });
  });

  it("calls back at once for a fake timer whose date is on time, even in a slow test", () => {
    withFakeTimers((runtime) => {
      let callCount = 0;
      systemClock.schedule(() => callCount++, 10, true);
      runtime.fireAfter(50, 10);
      assert.deepEqual([callCount, runtime.pending()], [1, []]);
    });
  });

  it("supports a delay that is too long for setTimeout", () => {
    withFakeTimers((runtime) => {
      let callCount = 0;
      systemClock.schedule(() => callCount++, MAX_TIMER_DELAY + 10, false);
      assert.deepEqual(runtime.pending(), [[MAX_TIMER_DELAY, false]]);
      runtime.fireAfter(MAX_TIMER_DELAY);
      assert.deepEqual([callCount, runtime.pending()], [0, [[10, false]]]);
      runtime.fireAfter(10);
      assert.equal(callCount, 1);
    });
  });

  it("never fires at Infinity, and can be cancelled after its timer is renewed", () => {
    withFakeTimers((runtime) => {
      const cancel = systemClock.schedule(assert.fail, Infinity, true);
      runtime.fireAfter(MAX_TIMER_DELAY);
      assert.deepEqual(runtime.pending(), [[MAX_TIMER_DELAY, true]]);
      cancel();
      assert.deepEqual(runtime.pending(), []);
    });
  });
});

it("A clock option needs both methods", () => {
  const values = [{ ...systemClock }, Date, { schedule() {} }, null, undefined];
  assert.deepEqual(values.map(CLOCK.hasType), [true, false, false, false, false]);
});
