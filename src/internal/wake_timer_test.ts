import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { WakeTimer } from "./wake_timer.ts";
import { Deadlines } from "./deadlines.ts";

/** Schedules each round's times, advances 100 ms, and returns the times at which it fired. */
async function getFireTimes(...rounds) {
  const clock = new VirtualClock();
  const fireTimes = [];
  const timer = new WakeTimer(new Deadlines(clock), (time) => fireTimes.push(time));
  for (const times of rounds) {
    for (const time of times) timer.scheduleBy(time);
    await clock.advance(100);
  }
  assert.equal(clock.numTimers, 0);
  return fireTimes;
}

describe("WakeTimer", () => {
  it("is moved earlier, but never later", async () => {
    assert.deepEqual(await getFireTimes([50, 20, 70]), [20]);
  });

  it("is cancelled by Infinity", async () => {
    assert.deepEqual(await getFireTimes([50, Infinity], [Infinity]), []);
  });

  it("can be set again once it has fired", async () => {
    assert.deepEqual(await getFireTimes([50], [150]), [50, 150]);
  });
});
