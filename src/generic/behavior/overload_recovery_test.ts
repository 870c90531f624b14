import assert from "node:assert/strict";
import { flushMicrotasks, trackPromise } from "../../../tests/fixtures/pools.ts";
import { generateArray } from "./fixtures/pool_variants.ts";
import { testPlainAndKeyed } from "./fixtures/simulation.ts";

/** Returns a function that sends one request, whose client leaves after `clientTimeout`. */
function createClient({ simulation, pool }, jobTime, clientTimeout) {
  return () => {
    const signal = simulation.createSignal(clientTimeout);
    return pool.run(() => simulation.sleep(jobTime), { signal });
  };
}

/** Holds the only object, and has the first of two waiters abort after 100 ms. */
async function startOverload({ simulation, pool, clock }) {
  const lease = await pool.lease();
  const order = [];
  const borrow = (name, options) => trackPromise(pool.use(() => order.push(name), options));
  borrow("aborted", { signal: simulation.createSignal(100) });
  borrow("old");
  await clock.advance(100);
  return { lease, order, borrow };
}

testPlainAndKeyed("A pool of slow-starting objects recovers from a spike", async (setUp) => {
  const context = setUp({}, { createTime: 400 });
  const { simulation, clock } = context;
  // The capacity is one request for each 10 ms, and the normal load is 60% of that.
  const sendRequest = createClient(context, 80, 1000);
  await simulation.sendTraffic({ interval: 16, duration: 1000 }, sendRequest);
  await simulation.sendTraffic({ interval: 3, duration: 1500 }, sendRequest);
  await simulation.sendTraffic({ interval: 16, duration: 2000 }, sendRequest);
  const counts = await simulation.sendTraffic({ interval: 16, duration: 3000 }, sendRequest);
  await clock.advance(1000);
  assert.equal(counts.succeeded, counts.sent);
});

for (const clientTimeout of [200, 1000]) {
  const title = `At twice the capacity, 95% of it is answered within ${clientTimeout} ms`;
  testPlainAndKeyed(title, async (setUp) => {
    const context = setUp({ maxTotal: 2 });
    const sendRequest = createClient(context, 20, clientTimeout);
    const counts = await context.simulation.sendTraffic(
      { interval: 5, duration: 8000 },
      sendRequest,
    );
    assert.ok(counts.succeeded >= 0.95 * counts.sent / 2, `${counts.succeeded} of ${counts.sent}`);
  });
}

testPlainAndKeyed("A 25 s batch is served completely and in order", async (setUp) => {
  const { simulation, pool, clock } = setUp();
  const order = [];
  const runJob = (index) => pool.run(() => (order.push(index), simulation.sleep(200)));
  await Promise.all([...generateArray(1000, runJob), clock.advance(25_000)]);
  assert.deepEqual(order, generateArray(1000, (index) => index));
});

testPlainAndKeyed("Looping callers are all served beside requests that abort", async (setUp) => {
  const context = setUp({ maxTotal: 4, maxWait: 5000 });
  const { simulation, pool, clock } = context;
  const loops = generateArray(40, async () => {
    for (let count = 0; count < 10; count++) await pool.run(() => simulation.sleep(40));
  }).map(trackPromise);
  await simulation.sendTraffic({ interval: 20, duration: 8000 }, createClient(context, 40, 100));
  await clock.advance(4000);
  assert.deepEqual(new Set(loops.map(({ state }) => state)), new Set(["resolved"]));
});

testPlainAndKeyed(
  "Under overload, the newest batch goes first and keeps its order",
  async (setUp) => {
    const { lease, order, borrow } = await startOverload(setUp({ maxTotal: 1 }));
    for (const name of ["a1", "a2"]) borrow(name);
    await flushMicrotasks();
    for (const name of ["b1", "b2", "b3"]) borrow(name);
    await lease.release();
    await flushMicrotasks();
    assert.deepEqual(order, ["b1", "b2", "b3", "a1", "a2", "old"]);
  },
);

testPlainAndKeyed(
  "Under overload, an arrival goes first only within its priority",
  async (setUp) => {
    const { lease, order, borrow } = await startOverload(setUp({ maxTotal: 1 }));
    for (const [name, priority] of [["high", 1], ["new", 0], ["low", -1], ["newer low", -1]]) {
      borrow(name, { priority });
      await flushMicrotasks();
    }
    await lease.release();
    await flushMicrotasks();
    assert.deepEqual(order, ["high", "new", "old", "newer low", "low"]);
  },
);

for (const [delay, expected] of [[99, ["new", "old"]], [100, ["old", "new"]]]) {
  const title = `${delay} ms after the abort of a 100 ms wait, the ${
    expected[0]
  } waiter goes first`;
  testPlainAndKeyed(title, async (setUp) => {
    const context = setUp({ maxTotal: 1 });
    const { lease, order, borrow } = await startOverload(context);
    borrow("new");
    await context.clock.advance(delay);
    await lease.release();
    await flushMicrotasks();
    assert.deepEqual(order, expected);
  });
}

testPlainAndKeyed("An abort behind another waiter does not change the order", async (setUp) => {
  const { simulation, pool, clock } = setUp({ maxTotal: 1 });
  const lease = await pool.lease();
  const order = [];
  const borrow = (name, options) => trackPromise(pool.use(() => order.push(name), options));
  borrow("old");
  borrow("aborted", { signal: simulation.createSignal(100) });
  await clock.advance(100);
  borrow("new");
  await lease.release();
  await flushMicrotasks();
  assert.deepEqual(order, ["old", "new"]);
});
