import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "./mod.ts";

describe("VirtualClock", () => {
  it("fires timers in order at their due times, and runs microtasks between them", async () => {
    const [clock, fired] = [new VirtualClock(), []];
    const createLogger = (name) => () => fired.push(`${name} at ${clock.now()}`);
    clock.schedule(createLogger("last"), 30, false);
    clock.schedule(createLogger("too late"), 51, false);
    clock.schedule(
      () => Promise.resolve().then(() => clock.schedule(createLogger("set"), 5, false)),
      10,
      false,
    );
    await clock.advance(50);
    assert.deepEqual([fired, clock.now()], [["set at 15", "last at 30"], 50]);
  });

  it("reports the number of pending timers, and whether one keeps a process alive", () => {
    const clock = new VirtualClock();
    clock.schedule(() => {}, 1, false);
    const cancel = clock.schedule(() => {}, 1, true);
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [2, true]);
    cancel();
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [1, false]);
  });

  it("rejects a negative, NaN or infinite duration", async () => {
    for (const duration of [-1, NaN, Infinity]) {
      await assert.rejects(new VirtualClock().advance(duration), RangeError);
    }
  });
});
