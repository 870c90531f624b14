import assert from "node:assert/strict";
import {
  flushMicrotasks,
  hang,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import {
  countOutcomes,
  getOutcome,
  resolveAfter,
  scriptCalls,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

/** The options for each way to cancel a borrow after 2000 ms. */
const CANCELLATIONS = {
  "times out": () => ({ maxWait: 2000 }),
  "aborts": (clock) => {
    const controller = new AbortController();
    clock.schedule(() => controller.abort(), 2000, false);
    return { signal: controller.signal };
  },
};

for (const [cancellation, createOptions] of Object.entries(CANCELLATIONS)) {
  testKeyedPool(
    `A hung destroy delays only one borrow, which ${cancellation}`,
    async ({ setUp }) => {
      const { pool, clock } = setUp({ maxTotal: 8 }, { a: { destroy: scriptCalls(hang) } });
      for (let count = 0; count < 8; count++) await pool.addObject("a");
      const borrows = [];
      for (let count = 0; count < 10; count++) {
        borrows.push(trackPromise(pool.use("b", () => {}, createOptions(clock))));
        await clock.advance(2000);
      }
      assert.ok(countOutcomes(borrows, "resolved") >= 9, borrows.map(getOutcome).join());
    },
  );

  for (const hook of ["create", "activate", "validate"]) {
    const title =
      `A retry that hangs in ${hook} delays at most two borrows, if each ${cancellation}`;
    testEachPool(title, async ({ setUp }) => {
      const script = hook === "create"
        ? { create: scriptCalls(throwFailure, hang) }
        : { create: scriptCalls(throwFailure), [hook]: scriptCalls(hang) };
      const { pool, clock } = setUp({ retryCreate: true, maxTotal: 10 }, script);
      const borrows = [];
      for (let count = 0; count < 50; count++) {
        borrows.push(trackPromise(pool.use(() => {}, createOptions(clock))));
        await clock.advance(500);
      }
      assert.ok(
        countOutcomes(borrows, "resolved") >= 48,
        `${countOutcomes(borrows, "resolved")} of 50 served`,
      );
    });
  }
}

for (const [age, expected] of [[900, "pending"], [1100, "resolved"]]) {
  const reliance = expected === "pending" ? "is relied on" : "is not relied on";

  testKeyedPool(`A destroy that has had no waiter for ${age} ms ${reliance}`, async ({ setUp }) => {
    const { pool, clock } = setUp({ maxTotal: 3 }, { a: { destroy: scriptCalls(hang) } });
    await pool.addObject("a");
    await pool.addObject("a");
    // The waiter that the destroy frees a slot for is served by a return instead.
    const borrowed = await pool.borrowObject("b");
    await Promise.all([pool.borrowObject("b"), pool.returnObject("b", borrowed)]);
    await clock.advance(age);
    const borrow = trackPromise(pool.borrowObject("b"));
    await flushMicrotasks();
    assert.equal(getOutcome(borrow), expected);
  });

  testEachPool(`A create that has had no waiter for ${age} ms ${reliance}`, async ({ setUp }) => {
    const { pool, clock } = setUp({ minIdle: 1 }, { create: scriptCalls(hang) });
    trackPromise(pool.preparePool());
    await clock.advance(age);
    pool.configure({ minIdle: 0 });
    const borrow = trackPromise(pool.borrowObject());
    await flushMicrotasks();
    assert.equal(getOutcome(borrow), expected);
  });
}

testEachPool("A slow create is relied on for as long as its borrow waits", async ({ setUp }) => {
  const { pool, factory, clock } = setUp();
  factory.script.create = () => resolveAfter(clock, 5000);
  const borrow = trackPromise(pool.borrowObject());
  await clock.advance(5000);
  assert.deepEqual([getOutcome(borrow), factory.signals.length], ["resolved", 1]);
});

testKeyedPool("The slot of a stalled destroy is still used when it is freed", async ({ setUp }) => {
  const { pool, getFactory, clock } = setUp({ maxTotal: 1, maxWait: 2000 });
  await pool.addObject("a");
  const destroy = getFactory("a").gate("destroy");
  const first = trackPromise(pool.borrowObject("b"));
  await clock.advance(2000);
  const second = trackPromise(pool.borrowObject("b"));
  destroy.resolve();
  await flushMicrotasks();
  assert.deepEqual([first, second].map(getOutcome), ["BORROW_TIMEOUT", "resolved"]);
});

testEachPool("A retry that has stalled with no waiter is not relied on", async (variant) => {
  const script = { create: scriptCalls(throwFailure, hang) };
  const { pool, clock } = variant.setUp({ retryCreate: true, minIdle: 1 }, script);
  trackPromise(pool.preparePool());
  await clock.advance(5000);
  const borrow = trackPromise(pool.borrowObject());
  await flushMicrotasks();
  assert.equal(getOutcome(borrow), "resolved");
});

testEachPool("The object of a stalled retry is still used", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ retryCreate: true, maxTotal: 1, maxWait: 2000 }, {
    create: throwFailure,
  });
  const first = trackPromise(pool.borrowObject());
  const retry = factory.gate("create");
  await clock.advance(2000);
  const second = trackPromise(pool.borrowObject());
  retry.resolve();
  await flushMicrotasks();
  assert.deepEqual([first, second].map(getOutcome), ["BORROW_TIMEOUT", "resolved"]);
  assert.equal(factory.signals.length, 2);
});

const HOOK_TRIGGERS = {
  activate: (pool) => pool.borrowObject(),
  validate: (pool) => pool.borrowObject(),
  passivate: (pool) => pool.use(() => {}),
  destroy: (pool) => pool.clear(),
};

for (const [hook, triggerHook] of Object.entries(HOOK_TRIGGERS)) {
  testEachPool(`${hook} can await invalidateObject on its own object`, async ({ setUp }) => {
    const { pool, factory, errors } = setUp();
    await pool.addObject();
    const events = [];
    factory.script.destroy = () => events.push("destroy");
    factory.script[hook] = scriptCalls(async (object) => {
      if (hook === "destroy") events.push("destroy");
      await pool.invalidateObject(object);
      events.push("invalidated");
      return true;
    });
    const call = trackPromise(triggerHook(pool));
    await flushMicrotasks();
    await flushMicrotasks();
    assert.equal(getOutcome(call), "resolved");
    assert.notEqual(call.value?.id, 0);
    const expected = ["invalidated", "destroy"];
    assert.deepEqual(events, hook === "destroy" ? expected.reverse() : expected);
    assert.deepEqual(errors, []);
  });

  // After its first await, a hook cannot be told from any other caller.
  testEachPool(
    `${hook} that awaits its own invalidation later loses no slot`,
    async ({ setUp }) => {
      const { pool, factory, clock } = setUp({ maxTotal: 1, hookTimeouts: { [hook]: 100 } });
      await pool.addObject();
      let invalidation;
      factory.script[hook] = scriptCalls(async (object) => {
        await resolveAfter(clock, 1);
        invalidation = trackPromise(pool.invalidateObject(object));
        await pool.invalidateObject(object);
        return true;
      });
      const call = trackPromise(triggerHook(pool));
      await clock.advance(100);
      assert.deepEqual([call, invalidation].map(getOutcome), ["resolved", "resolved"]);
      assert.deepEqual([pool.stats.destroyedCount, pool.numTotal], [1, pool.numActive]);
    },
  );
}

testEachPool(
  "The timeout of a hook that awaits its own invalidation suggests pooled.invalidate",
  async ({ setUp }) => {
    const { pool, factory, clock, errors } = setUp({ hookTimeouts: { passivate: 100 } });
    const [stuck, slow] = [await pool.borrowObject(), await pool.borrowObject()];
    factory.script.passivate = (object) =>
      object === slow ? hang() : resolveAfter(clock, 1).then(() => pool.invalidateObject(object));
    await Promise.all([pool.returnObject(stuck), pool.returnObject(slow), clock.advance(100)]);
    const hints = errors.map(({ error, object }) => [object, /pooled\.invalidate/.test(error)]);
    assert.deepEqual(hints, [[stuck, true], [slow, false]]);
  },
);

testEachPool(
  "A drain that times out emits an error for a hung passivate, but not for destroy",
  async ({ setUp }) => {
    const { pool, clock, errors } = setUp({}, { passivate: hang, destroy: hang });
    trackPromise(pool.returnObject(await pool.borrowObject()));
    await Promise.all([pool.drain({ timeout: 100 }), clock.advance(100)]);
    const reported = errors.map(({ hook, error }) => [hook, error.code]);
    assert.deepEqual(reported, [["passivate", "POOL_CLOSED"]]);
  },
);

testEachPool(
  "A hung activate that aborts its own borrow does not delay the next",
  async ({ setUp }) => {
    const { pool, factory } = setUp({ maxTotal: 2 });
    await pool.addObject();
    const controller = new AbortController();
    factory.script.activate = ({ id }) => id === 0 ? (controller.abort(), hang()) : undefined;
    await assert.rejects(pool.borrowObject({ signal: controller.signal }), { name: "AbortError" });
    const next = trackPromise(pool.borrowObject());
    await flushMicrotasks();
    assert.deepEqual(next.value, { id: 1 });
  },
);

testEachPool(
  "A hung activate that aborts its own borrow does not delay one from an abort listener",
  async ({ setUp }) => {
    const { pool, factory } = setUp({ maxTotal: 2 });
    await pool.addObject();
    const controller = new AbortController();
    let next;
    controller.signal.addEventListener("abort", () => next = trackPromise(pool.borrowObject()));
    factory.script.activate = ({ id }) => id === 0 ? (controller.abort(), hang()) : undefined;
    await assert.rejects(pool.borrowObject({ signal: controller.signal }), { name: "AbortError" });
    await flushMicrotasks();
    assert.deepEqual(next.value, { id: 1 });
  },
);

testEachPool(
  "A drain with timeout 0 stops waiting for the hung hook that calls it",
  async ({ setUp }) => {
    const { pool, factory } = setUp();
    let drained;
    factory.script.passivate = () => (drained = trackPromise(pool.drain({ timeout: 0 })), hang());
    trackPromise(pool.returnObject(await pool.borrowObject()));
    await flushMicrotasks();
    assert.deepEqual([drained.state, pool.numTotal], ["resolved", 0]);
  },
);
