import assert from "node:assert/strict";
import { it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/pools.ts";
import { SoftReferenceObjectPool } from "./soft_reference_object_pool.ts";
import { StackObjectPool } from "./stack_object_pool.ts";

for (const Pool of [StackObjectPool, SoftReferenceObjectPool]) {
  it(`${Pool.name} never overlaps an object's leases or hooks, and destroys it once`, async () => {
    for (let seed = 1; seed <= 100; seed++) await runRandomScenario(Pool, seed);
  });
}

async function runRandomScenario(Pool, seed) {
  let state = seed * 7919;
  const randomInt = (bound) => (state = state * 48271 % 0x7fffffff) % bound;
  const removeRandom = (list) => list.splice(randomInt(list.length), 1)[0];
  const [created, borrowed, gates, calls, violations] = [[], [], [], [], []];

  /** Calls `finish` now or after a gate. One call in eight is a failure. */
  function finishRandomly(finish) {
    const end = () => finish(randomInt(8) === 0);
    return randomInt(2) === 0 ? end() : new Promise((resolve) => gates.push(resolve)).then(end);
  }
  const createHook = (name) => (object) => {
    if (object.busy || object.destroyed || borrowed.includes(object)) violations.push(name);
    object.busy = true;
    object.destroyed = name === "destroy";
    return finishRandomly((failed) => (object.busy = false, failed ? throwFailure() : true));
  };
  const clock = new VirtualClock();
  const pool = new Pool({
    create: () =>
      finishRandomly((failed) => failed ? throwFailure() : created[created.length] = {}),
    ...Object.fromEntries(
      ["activate", "validate", "passivate", "destroy"].map((n) => [n, createHook(n)]),
    ),
  }, { clock });

  function recordBorrow(object) {
    if (object.busy || object.destroyed || borrowed.includes(object)) violations.push("borrow");
    borrowed.push(object);
  }
  function invalidateAny() {
    const object = created[randomInt(created.length)];
    if (borrowed.includes(object)) borrowed.splice(borrowed.indexOf(object), 1);
    return pool.invalidateObject(object);
  }
  const steps = [
    () => pool.borrowObject().then(recordBorrow),
    () => pool.borrowObject({ maxWait: randomInt(5) }).then(recordBorrow),
    () => pool.addObject(),
    () => borrowed.length > 0 && pool.returnObject(removeRandom(borrowed)),
    () => borrowed.length > 0 && pool.returnObject(removeRandom(borrowed)),
    () => created.length > 0 && invalidateAny(),
    () => randomInt(4) === 0 && pool.clear(),
    () => randomInt(20) === 0 && pool.close(),
  ];
  for (let step = 0; step < 80; step++) {
    if (gates.length > 0 && randomInt(2) === 0) removeRandom(gates)();
    else calls.push(trackPromise(Promise.resolve(steps[randomInt(steps.length)]())));
    await clock.advance(1);
    assert.equal(pool.numActive, borrowed.length, `seed ${seed}`);
  }
  calls.push(trackPromise(pool.close()));
  while (borrowed.length > 0) calls.push(trackPromise(pool.returnObject(borrowed.pop())));
  for (await flushMicrotasks(); gates.length > 0; await flushMicrotasks()) gates.pop()();

  const unexpected = calls.filter(({ state, value }) =>
    state === "pending" ||
    state === "rejected" && value !== FAILURE && !/CLOSED|TIMEOUT|UNUSABLE/.test(value.code)
  );
  const leaked = created.filter((object) => !object.destroyed);
  assert.deepEqual([violations, unexpected, leaked], [[], [], []], `seed ${seed}`);
  assert.deepEqual([formatCounts(pool), clock.numTimers], ["0/0", 0], `seed ${seed}`);
}
