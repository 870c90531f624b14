import assert from "node:assert/strict";
import { hang } from "../../../tests/fixtures/generic_pools.ts";
import { FAILURE, throwFailure, trackPromise } from "../../../tests/fixtures/pools.ts";
import { generateArray } from "./fixtures/pool_variants.ts";
import { testPlainAndKeyed } from "./fixtures/simulation.ts";

async function waitMicrotasks(count) {
  for (let index = 0; index < count; index++) await undefined;
}

testPlainAndKeyed("Creates that were pending together cause one delay", async (setUp) => {
  const failureTimes = [10, 500];
  const { simulation, pool, clock } = setUp({ retryCreate: true }, {
    onCreate: ({ id }) => id < 2 && simulation.sleep(failureTimes[id]).then(throwFailure),
  });
  const borrows = generateArray(2, () => trackPromise(pool.borrowObject()));
  await clock.advance(500);
  assert.deepEqual(borrows.map(({ state }) => state), ["resolved", "resolved"]);
});

for (const retryCreate of [false, true]) {
  const title = `Objects that fail after becoming idle cause no loop (retryCreate ${retryCreate})`;
  testPlainAndKeyed(title, async (setUp) => {
    // At some of these durations, each create ends while the previous object is in `activate`.
    for (let createDuration = 1; createDuration <= 8; createDuration++) {
      const { pool, objects, clock } = setUp({ retryCreate, maxWait: 300 }, {
        onCreate: ({ id }) => id < 200 ? waitMicrotasks(createDuration) : hang(),
        activate: () => waitMicrotasks(6).then(throwFailure),
        passivate: () => Promise.resolve(),
      });
      trackPromise(pool.addObject());
      const borrow = trackPromise(pool.borrowObject());
      await clock.advance(300);
      assert.ok(objects.length < 100, `${objects.length} creates`);
      const expectedCode = retryCreate ? "BORROW_TIMEOUT" : "UNUSABLE_OBJECT";
      const { code, cause } = borrow.value;
      // The cause of a timeout may be the `UnusableObjectError` that wraps the hook's error.
      assert.deepEqual([code, cause.cause ?? cause], [expectedCode, FAILURE]);
    }
  });
}
