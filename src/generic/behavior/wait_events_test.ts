import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { FAILURE, throwFailure, trackPromise } from "../../../tests/fixtures/pools.ts";
import { hang } from "../../../tests/fixtures/generic_pools.ts";
import { testPlainAndKeyed } from "./fixtures/simulation.ts";

const storage = new AsyncLocalStorage();

/** Records `[store, duration, error code or name]` for each event. */
function recordEvents(pool, name) {
  const events = [];
  pool.on(name, ({ duration, error }) => {
    events.push([storage.getStore(), duration, error?.name]);
  });
  return events;
}

testPlainAndKeyed(
  "The wait event reports each borrow that waited, in its context",
  async (setUp) => {
    const { simulation, pool, root, clock } = setUp({ maxTotal: 1 });
    await pool.addObject();
    const events = recordEvents(root, "wait");
    const lease = await pool.lease();
    const borrow = (name, options) => storage.run(name, () => trackPromise(pool.lease(options)));
    borrow("refused", { maxWait: 0 });
    borrow("timeout", { maxWait: 5 });
    borrow("abort", { signal: simulation.createSignal(10) });
    borrow("served");
    borrow("closed");
    await clock.advance(15);
    await lease.release();
    await root.close();
    assert.deepEqual(events, [
      ["timeout", 5, "BorrowTimeoutError"],
      ["abort", 10, "AbortError"],
      ["served", 15, undefined],
      ["closed", 15, "PoolClosedError"],
    ]);
  },
);

testPlainAndKeyed("The wait event reports a validate only if it takes 1 ms", async (setUp) => {
  let validateTime = 0;
  const { simulation, pool, root, clock } = setUp({}, {
    validate: () => simulation.sleep(validateTime, true),
  });
  await pool.addObject();
  const events = recordEvents(root, "wait");
  for (validateTime of [0.5, 1]) await Promise.all([pool.use(() => {}), clock.advance(1)]);
  assert.deepEqual(events, [[undefined, 1, undefined]]);
});

testPlainAndKeyed(
  "The createError event reports each create that fails or times out",
  async (setUp) => {
    const { pool, root, clock } = setUp({ hookTimeouts: { create: 50 } }, {
      onCreate: ({ id }) => id === 0 ? throwFailure() : hang(),
    });
    const events = recordEvents(root, "createError");
    await assert.rejects(storage.run("request", () => pool.borrowObject()), FAILURE);
    trackPromise(pool.addObject());
    await clock.advance(50);
    assert.deepEqual(events, [[undefined, 0, "Error"], [undefined, 50, "HookTimeoutError"]]);
  },
);

testPlainAndKeyed("The job event has the outcome, the duration and any key", async (setUp) => {
  const { simulation, pool, root, clock } = setUp();
  const events = [];
  root.on("job", (event) => events.push(event));
  await Promise.all([pool.run(() => simulation.sleep(5)), clock.advance(5)]);
  assert.deepEqual(events, [{
    outcome: "succeeded",
    duration: 5,
    ...pool !== root && { key: "key" },
  }]);
});
