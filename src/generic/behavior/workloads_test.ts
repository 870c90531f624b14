// Ordinary loads on a pool that is healthy or has one fault, with a bound on the cost of each.
import assert from "node:assert/strict";
import { createRandom } from "../model/fixtures/scenario.ts";
import { flushMicrotasks, hang, trackPromise } from "../../../tests/fixtures/generic_pools.ts";
import {
  countOutcomes,
  generateArray,
  getOutcome,
  resolveAfter,
  scriptCalls,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

/** Starts `count` calls, one every `period` ms, and returns their tracked promises. */
async function callPeriodically(clock, period, count, call) {
  const calls = [];
  for (let index = 0; index < count; index++) {
    calls.push(trackPromise(call(index)));
    await clock.advance(period);
  }
  return calls;
}

/** Hangs until its signal aborts, as a connection to an unreachable host does. */
function hangUntilAborted({ signal }) {
  return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
}

function getErrorMessages(calls) {
  return calls.filter(({ state }) => state === "rejected").map(({ value }) => value.message);
}

for (const hook of ["validate", "passivate"]) {
  testEachPool(
    `A timeout under overload names the leases, not a healthy ${hook}`,
    async ({ setUp }) => {
      const { pool, factory, clock } = setUp({ maxTotal: 10, maxWait: 100 });
      factory.script[hook] = () => resolveAfter(clock, 1, true);
      const uses = await callPeriodically(
        clock,
        0.5,
        600,
        () => pool.use(() => resolveAfter(clock, 10)),
      );
      await clock.advance(1000);
      const messages = getErrorMessages(uses);
      assert.ok(messages.length > 100, `${messages.length} timeouts`);
      assert.deepEqual(
        messages.filter((text) => !/'maxTotal(PerKey)?' \(10\) is reached/.test(text)),
        [],
      );
    },
  );
}

testEachPool(
  "A timeout names a validate that takes far longer than the leases",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ maxTotal: 10, maxWait: 500 });
    factory.script.validate = () => resolveAfter(clock, 200, true);
    const messages = getErrorMessages(
      await callPeriodically(clock, 5, 400, () => pool.use(() => resolveAfter(clock, 1))),
    );
    assert.ok(messages.length > 100, `${messages.length} timeouts`);
    assert.deepEqual(messages.filter((text) => !text.includes("'passivate' is still pending")), []);
  },
);

testEachPool(
  "The rejection of a non-blocking borrow names the leases, not a pending validate",
  async ({ setUp }) => {
    const { pool, factory } = setUp({ maxTotal: 10, blockWhenExhausted: false });
    await Promise.all(generateArray(9, () => pool.borrowObject()));
    factory.gate("validate");
    trackPromise(pool.borrowObject());
    await assert.rejects(pool.borrowObject(), /'maxTotal(PerKey)?' \(10\) is reached/);
  },
);

testKeyedPool(
  "A timeout under overload of the shared maxTotal names that limit",
  async ({ setUp }) => {
    const validate = () => resolveAfter(clock, 1, true);
    const { pool, clock } = setUp({ maxTotal: 10, maxTotalPerKey: 10, maxWait: 100 }, {
      a: { validate },
      b: { validate },
    });
    const use = (index) => pool.use("ab"[index % 2], () => resolveAfter(clock, 10));
    const messages = getErrorMessages(await callPeriodically(clock, 0.5, 600, use));
    assert.ok(messages.length > 50, `${messages.length} timeouts`);
    assert.deepEqual(
      messages.filter((text) => !/'maxTotal(PerKey)?' \(10\) is reached/.test(text)),
      [],
    );
  },
);

testEachPool("A healthy validate runs once for each lease", async ({ createPool, setUp }) => {
  const { clock } = setUp();
  let validateCount = 0;
  const validate = () => (validateCount++, resolveAfter(clock, 2, true));
  const pool = createPool({ create: () => ({}), validate }, { clock });
  const uses = await callPeriodically(
    clock,
    3,
    200,
    () => pool.use(() => resolveAfter(clock, 10.5)),
  );
  await clock.advance(100);
  assert.deepEqual([countOutcomes(uses, "resolved"), validateCount], [200, 200]);
});

testEachPool("invalidateAll completes a failover immediately", async ({ createPool, setUp }) => {
  const { clock } = setUp();
  let host = "old";
  const create = (context) => host === "old" ? hangUntilAborted(context) : { host };
  const pool = createPool({ create }, { maxTotal: 4, clock });
  const errors = [];
  pool.on("error", (event) => errors.push(event));
  const borrows = generateArray(6, () => trackPromise(pool.use(({ host }) => host)));
  await clock.advance(5000);
  host = "new";
  await pool.invalidateAll();
  await clock.advance(0);
  assert.deepEqual([borrows.map(({ value }) => value), errors], [
    generateArray(6, () => "new"),
    [],
  ]);
});

testEachPool(
  "A burst of invalidateAll rejects no borrow, although each call aborts a create",
  async (variant) => {
    const { clock } = variant.setUp();
    const create = (context) =>
      Promise.race([hangUntilAborted(context), resolveAfter(clock, 30, {})]);
    const pool = variant.createPool({ create }, { clock });
    const borrows = generateArray(3, () => trackPromise(pool.borrowObject()));
    for (let count = 0; count < 50; count++) await pool.invalidateAll().then(flushMicrotasks);
    await clock.advance(160);
    assert.deepEqual(borrows.map(getOutcome), generateArray(3, () => "resolved"));
  },
);

testEachPool("Calls of invalidateAll throughout an outage do not prolong it", async (variant) => {
  const { clock } = variant.setUp();
  const create = (context) => clock.now() < 5000 ? hangUntilAborted(context) : {};
  const pool = variant.createPool({ create }, { clock });
  const borrow = trackPromise(pool.borrowObject());
  await callPeriodically(clock, 50, 101, () => pool.invalidateAll());
  await clock.advance(100);
  assert.equal(getOutcome(borrow), "resolved");
});

testEachPool(
  "A create that ignores its abort keeps its slot, and rejects no borrow",
  async (variant) => {
    const { pool, factory, clock, errors } = variant.setUp({ maxTotal: 1 });
    const gate = factory.gate("create");
    const borrow = trackPromise(pool.borrowObject());
    await pool.invalidateAll();
    assert.deepEqual([factory.signals[0].reason.code, pool.numTotal], ["UNUSABLE_OBJECT", 1]);
    const failure = new Error("the old host has gone");
    gate.reject(failure);
    await clock.advance(0);
    assert.deepEqual([getOutcome(borrow), errors.map(({ error }) => error)], ["resolved", [
      failure,
    ]]);
  },
);

testEachPool("One hung create delays at most two borrows", async ({ setUp }) => {
  const { pool, clock } = setUp({ maxTotal: 50 }, { create: scriptCalls(hang) });
  const measureWait = (start) => pool.borrowObject().then(() => clock.now() - start);
  const waitTimes = (await callPeriodically(clock, 2000, 20, () => measureWait(clock.now()))).map((
    { value },
  ) => value);
  assert.deepEqual(waitTimes, [2000, ...generateArray(19, () => 0)]);
});

testEachPool("A hung validate delays its borrow by 100 ms", async ({ setUp }) => {
  const { pool, factory, clock } = setUp();
  await Promise.all(generateArray(3, () => pool.addObject()));
  // The second iteration shows that the hedge timer can be set again after it has fired.
  for (const id of [1, 0]) {
    factory.script.validate = scriptCalls(hang);
    const borrow = trackPromise(pool.use((object) => object.id));
    await clock.advance(99);
    assert.equal(getOutcome(borrow), "pending");
    await clock.advance(1);
    assert.equal(borrow.value, id);
    await clock.advance(5000);
  }
});

testEachPool(
  "A create that fails slowly still rejects its borrow with its error",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp();
    await pool.borrowObject();
    factory.script.create = () =>
      resolveAfter(clock, 3000).then(() => Promise.reject(new Error("down")));
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(3000);
    assert.equal(getOutcome(borrow), "down");
  },
);

testEachPool("Bursts do not pause the refills of a healthy pool", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ minIdle: 2, maxIdle: 4, maxTotal: 16 });
  factory.script.create = () => resolveAfter(clock, 20);
  const runBurst = () =>
    Promise.all(generateArray(12, () => pool.use(() => resolveAfter(clock, 2))));
  await callPeriodically(clock, 500, 12, runBurst);
  generateArray(4, () => trackPromise(pool.borrowObject()));
  await clock.advance(1500);
  assert.equal(pool.numIdle, 2);
});

testEachPool(
  "Refills use as many concurrent creates as they are allowed",
  async ({ setUp, kind }) => {
    const { pool, factory, clock } = setUp({ minIdle: 10, maxTotal: 10, maxConcurrentCreates: 2 });
    await pool.preparePool();
    factory.script.create = () => resolveAfter(clock, 100);
    await pool.clear();
    await clock.advance(500);
    // A key leaves the last of `maxConcurrentCreates` to other keys.
    assert.equal(pool.numIdle, kind === "plain" ? 10 : 5);
  },
);

testEachPool("The failure of a cancelled create does not stop refills", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ minIdle: 2, retryCreate: { isRetriable: () => false } });
  await pool.preparePool();
  const login = factory.gate("create");
  await pool.borrowObject();
  await pool.invalidateAll();
  login.reject(new Error("wrong password"));
  await clock.advance(0);
  assert.equal(pool.numIdle, 2);
  await pool.clear();
  await clock.advance(0);
  assert.equal(pool.numIdle, 2);
});

testEachPool(
  "Two concurrent calls of preparePool each resolve when the pool is filled",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ minIdle: 4, maxConcurrentCreates: 2 });
    factory.script.create = () => resolveAfter(clock, 10);
    const calls = generateArray(2, () => trackPromise(pool.preparePool().then(() => pool.numIdle)));
    await clock.advance(20);
    assert.deepEqual(calls.map(({ value }) => value), [4, 4]);
  },
);

testEachPool(
  "Two concurrent calls of preparePool both reject if a create for either fails",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ minIdle: 4, maxConcurrentCreates: 2 });
    const slow = () => resolveAfter(clock, 10);
    factory.script.create = scriptCalls(
      slow,
      slow,
      slow,
      () => slow().then(() => assert.fail("down")),
    );
    const calls = generateArray(2, () => trackPromise(pool.preparePool()));
    await clock.advance(20);
    assert.deepEqual(calls.map(({ state }) => state), ["rejected", "rejected"]);
  },
);

for (
  const admissionOption of [{ shedLoad: true }, { maxWaiters: 0 }, { blockWhenExhausted: false }]
) {
  const title = `${Object.keys(admissionOption)} rejects no borrow while no object is active`;
  testEachPool(title, async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ maxTotal: 2, ...admissionOption });
    await Promise.all(generateArray(2, () => pool.addObject()));
    factory.script.destroy = () => resolveAfter(clock, 1500);
    trackPromise(pool.invalidateAll());
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(1500);
    assert.equal(getOutcome(borrow), "resolved");
  });
}

testEachPool("A slow activate causes one create for one borrow", async ({ setUp }) => {
  const { pool, factory, clock } = setUp();
  factory.script.activate = () => resolveAfter(clock, 5000);
  const uses = await callPeriodically(clock, 6000, 3, () => pool.use(() => {}));
  assert.deepEqual([countOutcomes(uses, "resolved"), pool.stats.createdCount], [3, 1]);
});

for (const [earlierSpeed, destroyCount] of [["slow", 1], ["quick", 2]]) {
  testKeyedPool(
    `A slow destroy costs ${destroyCount} objects if earlier destroys were ${earlierSpeed}`,
    async ({ setUp }) => {
      const { pool, getFactory, clock } = setUp({ maxTotal: 8 });
      await pool.addObject("a");
      if (earlierSpeed === "quick") await pool.clear();
      await Promise.all(generateArray(8, () => pool.addObject("a")));
      const { destroyedCount } = pool.stats;
      getFactory("a").script.destroy = () => resolveAfter(clock, 3500);
      const borrow = trackPromise(pool.borrowObject("b"));
      await clock.advance(10_000);
      assert.deepEqual([getOutcome(borrow), pool.stats.destroyedCount - destroyedCount], [
        "resolved",
        destroyCount,
      ]);
    },
  );
}

testEachPool("A pool that is cleared every 1200 ms always returns to minIdle", async (variant) => {
  const { pool, factory, clock } = variant.setUp({ minIdle: 2 });
  await pool.preparePool();
  factory.script.create = () => resolveAfter(clock, 20);
  for (let count = 0; count < 50; count++) {
    await pool.clear();
    await clock.advance(20);
    assert.equal(pool.numIdle, 2);
    await clock.advance(1180);
  }
});

testEachPool("A crash loop respawns a few dozen times a minute", async ({ createPool, setUp }) => {
  const { clock } = setUp();
  const create = ({ invalidate }) => (clock.schedule(() => invalidate(), 5, false), {});
  const pool = createPool({ create }, { minIdle: 1, clock });
  await pool.preparePool();
  await clock.advance(60_000);
  const { createdCount } = pool.stats;
  assert.ok(createdCount > 15 && createdCount < 40, `${createdCount} creates`);
});

testEachPool(
  "An occasional lease does not reset the backoff of refills",
  async ({ createPool, setUp }) => {
    const { clock } = setUp();
    const create = ({ invalidate }) => (clock.schedule(() => invalidate(), 50, false), {});
    const pool = createPool({ create }, { minIdle: 4, clock });
    await callPeriodically(clock, 2000, 30, () => pool.use(() => {}));
    assert.ok(pool.stats.createdCount < 200, `${pool.stats.createdCount} creates`);
  },
);

testKeyedPool("A saturated keyed pool creates few objects per lease", async ({ setUp }) => {
  const keys = generateArray(6, String);
  const slow = { create: () => resolveAfter(clock, 3), destroy: () => resolveAfter(clock, 2) };
  const scripts = Object.fromEntries(keys.map((key) => [key, slow]));
  const { pool, clock } = setUp({ maxTotal: 12 }, scripts);
  const random = createRandom(1);
  const callers = generateArray(36, async () => {
    for (let count = 0; count < 50; count++) {
      await pool.use(keys[Math.floor(random() * 6)], () => resolveAfter(clock, 1 + random() * 10));
    }
  });
  await Promise.all([...callers, clock.advance(10_000)]);
  await flushMicrotasks();
  const createsPerLease = pool.stats.createdCount / pool.stats.borrowedCount;
  // Ranking keys by their first waiters alone causes far more creates.
  assert.ok(createsPerLease <= 0.555, `${createsPerLease} creates per lease`);
});
