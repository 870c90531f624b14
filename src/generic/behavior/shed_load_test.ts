import assert from "node:assert/strict";
import { PoolExhaustedError } from "../../../mod.ts";
import {
  flushMicrotasks,
  hang,
  recordEvents,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import {
  countOutcomes,
  generateArray,
  getOutcome,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

const SHED = "POOL_EXHAUSTED";

/** Creates a pool whose only object is active. */
async function setUpExhausted(setUp, options) {
  const { pool, clock } = setUp({ maxTotal: 1, shedLoad: true, ...options });
  return {
    pool,
    clock,
    borrowed: await pool.borrowObject(),
    startBorrow: () => trackPromise(pool.borrowObject()),
  };
}

testEachPool(
  "A queue that persists for 1000 ms is shed, even if no lease ends",
  async (variant) => {
    const { pool, clock, startBorrow } = await setUpExhausted(variant.setUp);
    const timeouts = recordEvents(pool, "timeout");
    const waiter = startBorrow();
    await clock.advance(999);
    assert.equal(getOutcome(waiter), "pending");
    await clock.advance(2);
    assert.ok(waiter.value instanceof PoolExhaustedError);
    assert.match(waiter.value.message, /overloaded/);
    assert.match(waiter.value.message, /'shedLoad.interval' \(1000 ms\)/);
    assert.deepEqual([pool.stats.shedCount, pool.stats.timeoutCount, timeouts], [1, 0, []]);
    await pool.close();
    assert.equal(clock.numTimers, 0);
  },
);

testEachPool("No waiter is shed by default", async ({ setUp }) => {
  const { pool, clock, startBorrow } = await setUpExhausted(setUp, { shedLoad: undefined });
  const waiter = startBorrow();
  await clock.advance(30_000);
  assert.deepEqual([getOutcome(waiter), pool.stats.shedCount], ["BORROW_TIMEOUT", 0]);
});

for (const shedLoad of [true, { target: 10, interval: 200 }, { target: 100 }, { interval: 300 }]) {
  const { target = 50, interval = 1000 } = shedLoad;
  testEachPool(
    `Once a queue is ${interval} ms old, each waiter waits at most ${target} ms`,
    async (variant) => {
      const { clock, startBorrow } = await setUpExhausted(variant.setUp, { shedLoad });
      const first = startBorrow();
      await clock.advance(interval - 2);
      const second = startBorrow();
      await clock.advance(4);
      const third = startBorrow();
      assert.deepEqual([first, second].map(getOutcome), [SHED, "pending"]);
      await clock.advance(target - 2);
      assert.deepEqual([second, third].map(getOutcome), [SHED, "pending"]);
      await clock.advance(4);
      assert.equal(getOutcome(third), SHED);
    },
  );
}

testEachPool("Overload ends when the queue empties", async ({ setUp }) => {
  const { pool, clock, startBorrow, borrowed } = await setUpExhausted(setUp);
  const first = startBorrow();
  await clock.advance(990);
  const second = startBorrow();
  await clock.advance(20);
  await pool.returnObject(borrowed);
  await flushMicrotasks();
  const third = startBorrow();
  await clock.advance(900);
  assert.deepEqual([first, second, third].map(getOutcome), [SHED, "resolved", "pending"]);
});

testEachPool("A queue that advances but never empties is overload", async ({ setUp }) => {
  const { pool, clock, startBorrow, borrowed } = await setUpExhausted(setUp);
  const waiters = generateArray(2, startBorrow);
  while (clock.now() < 1100) {
    await clock.advance(100);
    waiters.push(startBorrow());
    await pool.returnObject(borrowed);
  }
  assert.ok(countOutcomes(waiters, SHED) > 0);
});

testEachPool("A burst that clears within the interval is served in full", async ({ setUp }) => {
  const { pool, clock, startBorrow, borrowed } = await setUpExhausted(setUp);
  for (let burst = 0; burst < 3; burst++) {
    const waiters = generateArray(9, startBorrow);
    for (const _ of waiters) {
      await clock.advance(100);
      await pool.returnObject(borrowed);
    }
    await flushMicrotasks();
    assert.equal(countOutcomes(waiters, "resolved"), 9);
  }
});

testEachPool(
  "A waiter is shed according to its own wait, whatever its priority",
  async ({ setUp }) => {
    const { pool, clock, startBorrow } = await setUpExhausted(setUp);
    const oldest = startBorrow();
    await clock.advance(990);
    const highPriority = trackPromise(pool.borrowObject({ priority: 1 }));
    const lowPriority = trackPromise(pool.borrowObject({ priority: -1 }));
    await clock.advance(20);
    assert.deepEqual([oldest, highPriority, lowPriority].map(getOutcome), [
      SHED,
      "pending",
      "pending",
    ]);
    await clock.advance(40);
    assert.deepEqual([highPriority, lowPriority].map(getOutcome), [SHED, SHED]);
  },
);

for (const hook of ["create", "activate", "validate"]) {
  testEachPool(`A borrow that waits for a slow ${hook} is not shed`, async ({ setUp }) => {
    const { pool, clock } = setUp({ maxTotal: 1, shedLoad: true }, { [hook]: hang });
    const waiters = generateArray(2, () => trackPromise(pool.borrowObject()));
    await clock.advance(3000);
    assert.deepEqual(waiters.map(getOutcome), ["pending", SHED]);
  });
}

testKeyedPool("Overload is judged separately for each key", async ({ setUp }) => {
  const { pool, clock } = setUp({ maxTotalPerKey: 1, shedLoad: true });
  for (const key of ["a", "b"]) await pool.borrowObject(key);
  const a = trackPromise(pool.borrowObject("a"));
  await clock.advance(800);
  const b = trackPromise(pool.borrowObject("b"));
  await clock.advance(800);
  assert.deepEqual([a, b].map(getOutcome), [SHED, "pending"]);
});

testKeyedPool("A borrow that waits for another key's lease is shed too", async ({ setUp }) => {
  const { pool, clock } = setUp({ maxTotal: 1, shedLoad: true });
  await pool.borrowObject("a");
  const waiter = trackPromise(pool.borrowObject("secret"));
  await clock.advance(1001);
  assert.equal(getOutcome(waiter), SHED);
  assert.doesNotMatch(waiter.value.message, /secret/);
});

testEachPool("configure enables and disables shedLoad", async ({ setUp }) => {
  const { pool, clock, startBorrow } = await setUpExhausted(setUp, { shedLoad: false });
  pool.configure({ shedLoad: true });
  const first = startBorrow();
  await clock.advance(1001);
  assert.equal(getOutcome(first), SHED);
  pool.configure({ shedLoad: false });
  const second = startBorrow();
  await clock.advance(5000);
  assert.equal(getOutcome(second), "pending");
});

testEachPool("Enabling shedLoad applies to the existing queue", async ({ setUp }) => {
  const { pool, clock, startBorrow } = await setUpExhausted(setUp, { shedLoad: false });
  const waiter = startBorrow();
  await clock.advance(500);
  pool.configure({ shedLoad: true });
  await clock.advance(1001);
  assert.equal(getOutcome(waiter), SHED);
});

testEachPool("Disabling shedLoad keeps a waiter that was about to be shed", async ({ setUp }) => {
  const { pool, clock, startBorrow } = await setUpExhausted(setUp);
  const waiter = startBorrow();
  await clock.advance(990);
  pool.configure({ shedLoad: false });
  await clock.advance(5000);
  assert.equal(getOutcome(waiter), "pending");
});
