import assert from "node:assert/strict";
import {
  FAILURE,
  flushMicrotasks,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import {
  countOutcomes,
  generateArray,
  getOutcome,
  resolveAfter,
  scriptCalls,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

const MINUTE = 60_000;

for (const minimum of ["minIdle", "minTotal"]) {
  for (const method of ["clear", "invalidateAll", "invalidateObject"]) {
    const title = `Refills to ${minimum} back off if ${method} follows each create`;
    testEachPool(title, async ({ setUp }) => {
      const { pool, clock } = setUp({ [minimum]: 1 });
      const unsubscribe = pool.on("create", async ({ object }) => {
        await resolveAfter(clock, 1);
        await (method === "invalidateObject" ? pool[method](object) : pool[method]());
      });
      await pool.preparePool();
      await clock.advance(2000);
      assert.ok(pool.stats.createdCount <= 20, `${pool.stats.createdCount} creates`);
      unsubscribe();
      await clock.advance(MINUTE);
      assert.equal(pool.numIdle, 1);
    });
  }
}

for (const minIdle of [0, 1]) {
  for (const hook of ["create", "validate"]) {
    const title = `invalidateAll during ${hook} rejects no borrow (minIdle ${minIdle})`;
    testEachPool(title, async ({ setUp }) => {
      const { pool, factory, clock } = setUp({ minIdle });
      factory.script[hook] = () => resolveAfter(clock, 5, true);
      const borrows = [];
      for (let count = 0; count < 100; count++) {
        if (count % 10 === 0) borrows.push(trackPromise(pool.use(() => {})));
        trackPromise(pool.invalidateAll());
        await clock.advance(2);
      }
      await clock.advance(10_000);
      assert.deepEqual(borrows.map(getOutcome), generateArray(10, () => "resolved"));
    });
  }
}

testEachPool("Many simultaneous calls of invalidateAll reject no borrow", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ maxTotal: 100 });
  factory.script.create = () => resolveAfter(clock, 5);
  const borrow = trackPromise(pool.borrowObject());
  generateArray(50, () => trackPromise(pool.invalidateAll()));
  await clock.advance(5);
  assert.equal(getOutcome(borrow), "resolved");
});

testEachPool(
  "With retryCreate, creates back off if each new object is invalidated",
  async (variant) => {
    const { pool, factory, clock } = variant.setUp({ retryCreate: true });
    factory.script.create = () => resolveAfter(clock, 1).then(() => void pool.invalidateAll());
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(2000);
    assert.ok(pool.stats.createdCount <= 40, `${pool.stats.createdCount} creates`);
    delete factory.script.create;
    await clock.advance(5000);
    assert.equal(getOutcome(borrow), "resolved");
  },
);

testEachPool("An invalidated new object leaves no timer after close", async ({ setUp }) => {
  const { pool, factory, clock } = setUp();
  factory.script.validate = scriptCalls(() => Boolean(pool.invalidateAll()));
  await pool.borrowObject();
  await pool.close();
  await flushMicrotasks();
  assert.equal(clock.numTimers, 0);
});

testEachPool("Refills keep up with a pool that is in use and often cleared", async ({ setUp }) => {
  const { pool, clock } = setUp({ minIdle: 2 });
  await pool.preparePool();
  for (let count = 0; count < 30; count++) {
    await clock.advance(500);
    await pool.use(() => {});
    await pool.clear();
    await flushMicrotasks();
    assert.equal(pool.numIdle, 2);
  }
});

testEachPool("A borrow does not wait for the backoff of refills", async ({ setUp }) => {
  const { pool, clock } = setUp({ minIdle: 1 });
  await pool.preparePool();
  for (let count = 0; count < 100; count++) {
    await pool.invalidateAll();
    await clock.advance(10);
  }
  await pool.clear();
  const borrow = trackPromise(pool.borrowObject());
  await flushMicrotasks();
  assert.equal(getOutcome(borrow), "resolved");
});

const AUTH_ERROR = new Error("password authentication failed");
const RETRY = { isRetriable: (error) => error !== AUTH_ERROR };

function throwAuthError() {
  throw AUTH_ERROR;
}

testEachPool("An error that is not retriable rejects the borrow immediately", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ retryCreate: RETRY }, { create: throwAuthError });
  const borrow = trackPromise(pool.borrowObject());
  await flushMicrotasks();
  assert.equal(borrow.value, AUTH_ERROR);
  await clock.advance(10 * MINUTE);
  assert.equal(factory.signals.length, 1);
});

testEachPool(
  "No borrow waits until maxWait after an error that is not retriable",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ retryCreate: RETRY }, { create: throwAuthError });
    const borrows = generateArray(3, () => trackPromise(pool.borrowObject()));
    await clock.advance(10_000);
    assert.equal(countOutcomes(borrows, AUTH_ERROR.message), 3);
    assert.ok(factory.signals.length <= 3);
  },
);

testEachPool(
  "isRetriable receives each error, and the retriable ones are retried",
  async ({ setUp }) => {
    const receivedErrors = [];
    const isRetriable = (error) => receivedErrors.push(error) > 0;
    const { pool, clock } = setUp({ retryCreate: { isRetriable } }, {
      create: scriptCalls(throwFailure, throwFailure),
    });
    const borrow = trackPromise(pool.borrowObject());
    await clock.advance(1000);
    assert.equal(getOutcome(borrow), "resolved");
    assert.deepEqual(receivedErrors, [FAILURE, FAILURE]);
  },
);

testEachPool(
  "An exception from isRetriable is emitted as an error, and loses no slot",
  async ({ setUp }) => {
    const options = { retryCreate: { isRetriable: throwFailure }, maxTotal: 1 };
    const { pool, clock, errors } = setUp(options, { create: scriptCalls(throwAuthError) });
    const first = trackPromise(pool.use(() => {}));
    await clock.advance(10_000);
    assert.notEqual(getOutcome(first), "pending");
    assert.ok(errors.some(({ error }) => error === FAILURE));
    const second = trackPromise(pool.borrowObject());
    await clock.advance(10_000);
    assert.equal(getOutcome(second), "resolved");
  },
);

const RESUMING_OPERATIONS = {
  "a borrow": (pool) => pool.use(() => {}),
  "addObject": (pool) => pool.addObject(),
  "preparePool": (pool) => pool.preparePool(),
};

for (const minimum of ["minIdle", "minTotal"]) {
  for (const [operation, runOperation] of Object.entries(RESUMING_OPERATIONS)) {
    const title =
      `An error that is not retriable stops refills to ${minimum} until ${operation} succeeds`;
    testEachPool(title, async ({ setUp }) => {
      const { pool, factory, clock, errors } = setUp({ [minimum]: 1, retryCreate: RETRY });
      await pool.preparePool();
      await clock.advance(MINUTE);
      factory.script.create = throwAuthError;
      await pool.clear();
      await clock.advance(10 * MINUTE);
      assert.equal(factory.signals.length, 2);
      assert.deepEqual(errors.map(({ error }) => error), [AUTH_ERROR]);

      await assert.rejects(runOperation(pool), AUTH_ERROR);
      await clock.advance(10 * MINUTE);
      assert.equal(factory.signals.length, 3);

      delete factory.script.create;
      await runOperation(pool);
      await pool.clear();
      await clock.advance(MINUTE);
      assert.equal(pool.numIdle, 1);
    });
  }
}

testKeyedPool(
  "One key's non-retriable error does not stop the refills of another",
  async ({ setUp }) => {
    const { pool, clock } = setUp({ minIdlePerKey: 1, retryCreate: RETRY }, {
      wrong: { create: throwAuthError },
    });
    await assert.rejects(pool.preparePool("wrong"), AUTH_ERROR);
    await pool.borrowObject("right");
    await clock.advance(MINUTE);
    assert.equal(pool.numIdleFor("right"), 1);
  },
);

testEachPool("configure sets isRetriable, and keeps the delays", async ({ setUp }) => {
  const { pool } = setUp({ retryCreate: { minDelay: 7 } }, { create: throwAuthError });
  pool.configure({ retryCreate: RETRY });
  assert.equal(pool.options.retryCreate.minDelay, 7);
  const borrow = trackPromise(pool.borrowObject());
  await flushMicrotasks();
  assert.equal(borrow.value, AUTH_ERROR);
});

testEachPool("isRetriable receives the error that activate throws", async ({ setUp }) => {
  const { pool } = setUp({ retryCreate: RETRY }, { activate: throwAuthError });
  const borrow = trackPromise(pool.borrowObject());
  await flushMicrotasks();
  assert.equal(borrow.value.cause, AUTH_ERROR);
});

testEachPool(
  "An error that is not retriable rejects the waiters without backoff",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ retryCreate: RETRY, maxTotal: 4 });
    factory.script.create = () => resolveAfter(clock, 100).then(throwAuthError);
    const borrows = generateArray(12, () => trackPromise(pool.borrowObject()));
    await clock.advance(300);
    assert.equal(countOutcomes(borrows, AUTH_ERROR.message), 12);
  },
);

testEachPool("Changing retryCreate resumes refills", async ({ setUp }) => {
  const { pool, clock } = setUp({ minIdle: 1, retryCreate: RETRY }, {
    create: scriptCalls(throwAuthError),
  });
  await assert.rejects(pool.preparePool(), AUTH_ERROR);
  pool.configure({ retryCreate: true });
  await clock.advance(1000);
  assert.equal(pool.numIdle, 1);
});
