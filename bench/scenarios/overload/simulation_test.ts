import assert from "node:assert/strict";
import { it } from "node:test";
import { LOADS } from "./loads.ts";
import { simulateLoad } from "./simulation.ts";

it("A load of half the capacity has a goodput of 50%, and no wait", async () => {
  const load = { rate: 0.5, duration: 20_000 };
  const { goodput, medianWait, ...rest } = await simulateLoad(load, "default");
  assert.ok(Math.abs(goodput - 50) < 3 && medianWait < 1, `${goodput}% after ${medianWait} ms`);
  assert.deepEqual(rest, { recoveryTime: 0, rejectedCount: 0 });
});

for (const name of ["surge", "slowdown"]) {
  it(`Without signals, the default pool has no goodput in a ${name}`, async () => {
    const { goodput, recoveryTime } = await simulateLoad(LOADS[name], "default");
    assert.deepEqual([goodput, recoveryTime], [0, Infinity]);
  });

  it(`shedLoad keeps its goodput in a ${name}, and recovers within a second`, async () => {
    const result = await simulateLoad(LOADS[name], "shedLoad");
    const { goodput, medianWait, recoveryTime } = result;
    assert.ok(goodput >= 95 && medianWait <= 120 && recoveryTime <= 1000, JSON.stringify(result));
  });
}

it("A short maxWait rejects part of each burst", async () => {
  assert.ok((await simulateLoad(LOADS.bursts, "maxWait 100")).rejectedCount > 500);
});

it("shedLoad rejects no request of a burst", async () => {
  assert.equal((await simulateLoad(LOADS.bursts, "shedLoad")).rejectedCount, 0);
});
