import assert from "node:assert/strict";
import { it } from "node:test";
import {
  FAILURE,
  flushMicrotasks,
  hang,
  setUp,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import {
  generateArray,
  scriptCalls,
  testEachPool,
  testKeyedPool,
} from "./fixtures/pool_variants.ts";

const DAY = 86_400_000;

for (const retryCreate of [false, true]) {
  for (const hook of ["create", "validate"]) {
    const title =
      `A day-old failure of ${hook} is not the cause of a timeout (retryCreate ${retryCreate})`;
    testEachPool(title, async ({ setUp }) => {
      const { pool, factory, clock, errors } = setUp({ minIdle: 1, retryCreate, maxWait: 1000 });
      await pool.preparePool();
      const borrowed = await pool.borrowObject();
      await flushMicrotasks();
      factory.script[hook] = scriptCalls(throwFailure);
      // Either the refill after this borrow fails, or the `validate` before it does.
      const other = await pool.borrowObject();
      await flushMicrotasks();
      pool.configure({ minIdle: 0 });
      await pool.clear();
      assert.deepEqual(errors.map(({ error }) => error), [FAILURE]);
      assert.notEqual(borrowed, other);

      await clock.advance(DAY);
      factory.script.create = hang;
      const borrow = trackPromise(pool.borrowObject());
      await clock.advance(1000);
      assert.match(borrow.value.message, /'create' is still pending/);
      assert.equal(borrow.value.cause, undefined);
    });
  }
}

testEachPool("A recent failure is the cause of a timeout", async ({ setUp }) => {
  const { pool, clock } = setUp({ retryCreate: true, maxWait: 20_000 }, { create: throwFailure });
  const borrow = trackPromise(pool.borrowObject());
  await clock.advance(20_000);
  assert.match(borrow.value.message, /creates keep failing/);
  assert.equal(borrow.value.cause, FAILURE);
});

testEachPool("A day-old failure is not the cause of POOL_EXHAUSTED", async ({ setUp }) => {
  const { pool, factory, clock } = setUp({ maxTotal: 2 });
  await pool.borrowObject();
  factory.script.create = throwFailure;
  await assert.rejects(pool.borrowObject(), FAILURE);
  pool.configure({ maxTotal: 1 });
  await clock.advance(DAY);
  const error = await pool.borrowObject({ blockWhenExhausted: false }).catch((error) => error);
  assert.deepEqual([error.code, error.cause], ["POOL_EXHAUSTED", undefined]);
});

testEachPool(
  "A timeout is delivered before the next event of the same timer",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ maxTotal: 1, hookTimeouts: { destroy: 10 } });
    const object = await pool.borrowObject();
    const events = [];
    pool.borrowObject({ maxWait: 10 }).catch(() => events.push("timed out"));
    pool.borrowObject().then(() => events.push("served"));
    factory.script.destroy = hang;
    trackPromise(pool.invalidateObject(object));
    await clock.advance(10);
    assert.deepEqual(events, ["timed out", "served"]);
  },
);

const BORROW_ARGUMENTS = { borrowObject: [], lease: [], use: [() => {}] };
const OPTIONS_BY_CODE = {
  BORROW_TIMEOUT: { maxWait: 1001 },
  POOL_EXHAUSTED: { shedLoad: true },
  HOOK_TIMEOUT: { maxTotal: 2, hookTimeouts: { create: 1001 } },
};

for (const [method, args] of Object.entries(BORROW_ARGUMENTS)) {
  for (const [code, options] of Object.entries(OPTIONS_BY_CODE)) {
    // Bun's async stacks follow only `await`, and an extra one would slow every successful borrow.
    if (method === "borrowObject" && "Bun" in globalThis) continue;
    testEachPool(
      `The stack of ${code} from ${method} has the awaiting function`,
      async ({ setUp }) => {
        const { pool, factory, clock } = setUp({ maxTotal: 1, ...options });
        await pool.borrowObject();
        factory.script.create = hang;
        async function handleCheckout() {
          await pool[method](...args);
        }
        const request = trackPromise(handleCheckout());
        await clock.advance(1001);
        assert.equal(request.value.code, code);
        assert.match(request.value.stack, /handleCheckout/);
        assert.ok(request.value.stack.includes(request.value.message));
      },
    );
  }

  testEachPool(
    `A leak report for ${method} has the caller below a query builder's frames`,
    async (variant) => {
      const reports = [];
      const logWriter = (text) => reports.push(text);
      const abandoned = { logAbandoned: true, removeAbandonedTimeout: 100, logWriter };
      const { pool, clock } = variant.setUp({ abandoned });
      async function buildQuery(depth) {
        if (depth > 0) await buildQuery(depth - 1);
        else await pool[method](...args.map(() => hang));
      }
      async function handleCheckout() {
        await buildQuery(60);
      }
      trackPromise(handleCheckout());
      await clock.advance(200);
      assert.equal(reports.length, 1);
      assert.match(reports[0], /handleCheckout/);
    },
  );
}

testEachPool("A borrow that succeeds captures no stack, even if it waits", async ({ setUp }) => {
  const { pool, clock } = setUp({ maxTotal: 1 });
  const { captureStackTrace } = Error;
  let captureCount = 0;
  Error.captureStackTrace = () => captureCount++;
  try {
    await Promise.all(generateArray(3, () => pool.use(flushMicrotasks)));
    assert.equal(captureCount, 0);
    await pool.borrowObject();
    trackPromise(pool.borrowObject({ maxWait: 1 }));
    await clock.advance(1);
    assert.ok(captureCount > 0);
  } finally {
    Error.captureStackTrace = captureStackTrace;
  }
});

it("An abort's reason and a factory's error keep their own stacks", async () => {
  const { pool, factory } = setUp();
  const [reason, controller] = [new Error("gone"), new AbortController()];
  const stacks = [reason.stack, FAILURE.stack];
  factory.script.create = scriptCalls(hang, () => Promise.reject(FAILURE));
  const aborted = pool.lease({ signal: controller.signal });
  controller.abort(reason);
  await assert.rejects(aborted, reason);
  await assert.rejects(pool.lease(), FAILURE);
  assert.deepEqual([reason.stack, FAILURE.stack], stacks);
});

testEachPool(
  "A timeout in a deadlock says that no lease ended during the wait",
  async ({ setUp }) => {
    const { pool, clock } = setUp({ maxTotal: 2, maxWait: 1000 });
    await pool.use(() => {});
    await Promise.all(generateArray(2, () => pool.borrowObject()));
    const nested = generateArray(2, () => trackPromise(pool.borrowObject()));
    await clock.advance(1000);
    for (const { value: { message } } of nested) {
      assert.match(message, /'maxTotal(PerKey)?' \(2\) is reached/);
      assert.match(message, /no lease ended/);
    }
  },
);

for (const method of ["returnObject", "invalidateObject"]) {
  testEachPool(
    `A timeout suggests no deadlock if ${method} ended a lease during the wait`,
    async ({ setUp }) => {
      const { pool, clock } = setUp({ maxTotal: 2, maxWait: 1000 });
      const [borrowed] = await Promise.all(generateArray(2, () => pool.borrowObject()));
      const [, last] = generateArray(2, () => trackPromise(pool.borrowObject()));
      await clock.advance(500);
      await pool[method](borrowed);
      await clock.advance(500);
      assert.match(last.value.message, /'maxTotal(PerKey)?' \(2\) is reached/);
      assert.doesNotMatch(last.value.message, /no lease ended/);
    },
  );
}

testKeyedPool("Another key's returns do not hide a deadlock", async ({ setUp }) => {
  const { pool, clock } = setUp({ maxTotalPerKey: 1, maxWait: 1000 });
  await pool.borrowObject("stuck");
  const nested = trackPromise(pool.borrowObject("stuck"));
  await clock.advance(500);
  await pool.use("active", () => {});
  await clock.advance(500);
  assert.match(nested.value.message, /no lease ended/);
});

const HOOK_TRIGGERS = {
  activate: (pool) => pool.borrowObject(),
  validate: (pool) => pool.borrowObject(),
  passivate: (pool) => pool.use(() => {}),
  destroy: (pool) => pool.clear(),
};

for (const [hook, triggerHook] of Object.entries(HOOK_TRIGGERS)) {
  for (const [failureMode, behavior] of Object.entries({ fails: throwFailure, hangs: hang })) {
    testEachPool(
      `The error event has the object whose ${hook} ${failureMode}`,
      async ({ setUp }) => {
        const { pool, factory, clock, errors } = setUp({ hookTimeouts: { [hook]: 100 } });
        const object = await pool.use((object) => object);
        factory.script[hook] = scriptCalls(behavior);
        trackPromise(triggerHook(pool));
        await clock.advance(100);
        assert.deepEqual(errors.map((event) => event.hook), [hook]);
        assert.equal(errors[0].object, object);
      },
    );
  }
}

testEachPool(
  "The error event has the new object of a refill, if one was created",
  async ({ setUp }) => {
    const { pool, factory, clock, errors } = setUp({ minIdle: 1 });
    await pool.preparePool();
    Object.assign(factory.script, {
      create: scriptCalls(throwFailure),
      passivate: scriptCalls(throwFailure),
    });
    await pool.borrowObject();
    await clock.advance(10_000);
    assert.deepEqual(errors.map(({ hook }) => hook), ["create", "passivate"]);
    assert.ok(!("object" in errors[0]));
    assert.deepEqual(errors[1].object, { id: 1 });
  },
);

testEachPool(
  "A listener sees the state ABANDONED only if the lease is reclaimed",
  async ({ setUp }) => {
    for (const [isReclaimed, state] of [[true, "ABANDONED"], [false, "ALLOCATED"]]) {
      const abandoned = { removeAbandonedOnMaintenance: isReclaimed, removeAbandonedTimeout: 100 };
      const { pool, clock } = setUp({ abandoned });
      const states = [];
      pool.on("abandoned", () => states.push(pool.listAllObjects()[0].state));
      await pool.borrowObject();
      await clock.advance(200);
      assert.deepEqual(states, [state]);
    }
  },
);

testEachPool(
  "A timeout blames new objects that call invalidate, not 'create'",
  async ({ setUp }) => {
    const { pool, factory, clock } = setUp({ retryCreate: true });
    factory.create = ({ invalidate }) => ({ invalidate });
    // A keyed pool forgets the backoff of a key that has no object.
    await pool.borrowObject();
    for (let count = 0; count < 2; count++) (await pool.borrowObject()).invalidate();
    const borrow = trackPromise(pool.borrowObject({ maxWait: 10 }));
    await clock.advance(10);
    assert.match(borrow.value.message, /new objects keep failing, so creates are delayed/);
  },
);
