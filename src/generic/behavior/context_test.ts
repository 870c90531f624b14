import assert from "node:assert/strict";
import { AsyncLocalStorage, createHook } from "node:async_hooks";
import { it } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { VirtualClock } from "../../../testkit/mod.ts";
import {
  flushMicrotasks,
  setUp,
  throwFailure,
  trackPromise,
} from "../../../tests/fixtures/generic_pools.ts";
import { collectGarbage, countLiveReferences } from "../../../tests/fixtures/pools.ts";
import { scriptCalls, testEachPool } from "./fixtures/pool_variants.ts";

const storage = new AsyncLocalStorage();
const REQUESTS = ["A", "B", "C"];

/** Returns a hook or listener that succeeds, and the store of each call to it. */
function createStoreRecorder() {
  const stores = [];
  return [() => stores.push(storage.getStore()) > 0, stores];
}

/** Runs three concurrent requests, each of which holds its object for one event loop turn. */
function runRequests(pool, callback = () => {}) {
  return Promise.all(
    REQUESTS.map((request) =>
      storage.run(request, () =>
        pool.use(async (object, lease) => {
          await flushMicrotasks();
          return callback(object, lease);
        }))
    ),
  );
}

for (const constructorStore of ["start-up", undefined]) {
  const runConstructor = (setUpPool) =>
    constructorStore === undefined ? setUpPool() : storage.run(constructorStore, setUpPool);

  testEachPool(
    `activate runs in no context (constructed in ${constructorStore})`,
    async ({ setUp }) => {
      const activate = (object) => object.role = storage.getStore();
      const { pool } = runConstructor(() => setUp({ maxTotal: 1 }, { activate }));
      assert.deepEqual(await runRequests(pool, ({ role }) => role), [
        undefined,
        undefined,
        undefined,
      ]);
      assert.equal(await storage.run("D", () => pool.use(({ role }) => role)), undefined);
    },
  );

  testEachPool(
    `create runs in no context (constructed in ${constructorStore})`,
    async ({ setUp }) => {
      const [create, stores] = createStoreRecorder();
      const { pool } = runConstructor(() => setUp({ maxTotal: 1 }, { create }));
      await runRequests(pool, (_, lease) => lease.invalidate());
      await storage.run("add", () => pool.addObject());
      await storage.run("configure", () => pool.configure({ maxTotal: 2, minIdle: 2 }));
      await storage.run("clear", () => pool.clear());
      await storage.run("prepare", () => pool.preparePool());
      assert.ok(stores.length >= 6);
      assert.deepEqual(new Set(stores), new Set([undefined]));
    },
  );
}

testEachPool("The pool's timers run in no context", async ({ setUp }) => {
  const [recordStore, stores] = createStoreRecorder();
  const options = {
    testWhileIdle: true,
    timeBetweenEvictionRuns: 10,
    evictionPolicy: () => !recordStore(),
    abandoned: { removeAbandonedTimeout: 10, logAbandoned: true, logWriter: recordStore },
  };
  const { pool, factory, clock } = storage.run("start-up", () => setUp(options));
  await storage.run("A", () => pool.borrowObject().then(() => pool.addObject()));
  Object.assign(factory.script, {
    activate: recordStore,
    validate: recordStore,
    passivate: recordStore,
  });
  pool.on("abandoned", recordStore);
  await storage.run("B", () => clock.advance(10));
  assert.deepEqual(stores, Array(6).fill(undefined));
});

testEachPool("A retry runs in no context", async ({ setUp }) => {
  const [recordStore, stores] = createStoreRecorder();
  const script = { create: scriptCalls(throwFailure, recordStore) };
  const { pool, clock } = storage.run("start-up", () => setUp({ retryCreate: true }, script));
  trackPromise(storage.run("A", () => pool.borrowObject()));
  await storage.run("B", () => clock.advance(1000));
  assert.deepEqual(stores, [undefined]);
});

for (const hook of ["validate", "passivate", "destroy"]) {
  testEachPool(`${hook} runs in no context`, async (variant) => {
    const [recordStore, stores] = createStoreRecorder();
    const options = { maxTotal: 1, maxUses: hook === "destroy" ? 1 : Infinity };
    const { pool } = storage.run("start-up", () => variant.setUp(options, { [hook]: recordStore }));
    await runRequests(pool);
    assert.deepEqual(stores, [undefined, undefined, undefined]);
  });
}

testEachPool(
  "The replacement of an invalid object for one request does not run in another's context",
  async (variant) => {
    const [recordStore, stores] = createStoreRecorder();
    const script = { destroy: recordStore, validate: scriptCalls(() => true, () => false) };
    const { pool } = storage.run("start-up", () => variant.setUp({ maxTotal: 1 }, script));
    pool.on("destroy", recordStore);
    pool.on("create", () => pool.stats.createdCount > 1 && recordStore());
    await runRequests(pool);
    assert.deepEqual(stores, [undefined, undefined, undefined]);
  },
);

for (const event of ["borrow", "return"]) {
  testEachPool(
    `A ${event} listener runs in the context of the call it reports`,
    async (variant) => {
      const [recordStore, stores] = createStoreRecorder();
      const { pool } = storage.run("start-up", () => variant.setUp({ maxTotal: 1 }));
      pool.on(event, recordStore);
      await runRequests(pool);
      await storage.run("D", () => pool.use(() => {}));
      await pool.use(() => {});
      assert.deepEqual(stores, [...REQUESTS, "D", undefined]);
    },
  );
}

testEachPool(
  "A listener that is added while a borrow waits sees no other request's context",
  async ({ setUp }) => {
    const [recordStore, stores] = createStoreRecorder();
    const { pool } = storage.run("start-up", () => setUp({ maxTotal: 1 }));
    const lease = await pool.lease();
    const waiter = storage.run("B", () => pool.lease());
    pool.on("borrow", recordStore);
    await storage.run("A", () => lease.release());
    await waiter;
    assert.deepEqual(stores, [undefined]);
  },
);

for (const time of ["virtual", "real"]) {
  testEachPool(
    `A timeout listener runs in its borrower's context, in ${time} time`,
    async (variant) => {
      const [recordStore, stores] = createStoreRecorder();
      const clock = time === "virtual" ? new VirtualClock() : undefined;
      const pool = variant.createPool({ create: () => ({}) }, { maxTotal: 0, maxWait: 5, clock });
      pool.on("timeout", recordStore);
      const borrows = REQUESTS.map((request) => storage.run(request, () => pool.borrowObject()));
      await Promise.all([Promise.allSettled(borrows), clock?.advance(5)]);
      await pool.close();
      assert.deepEqual(stores, REQUESTS);
    },
  );
}

testEachPool("A borrow's callback runs in the caller's context", async ({ setUp }) => {
  const { pool } = storage.run("start-up", () => setUp({ maxTotal: 1 }));
  assert.deepEqual(await runRequests(pool, () => storage.getStore()), REQUESTS);
});

it("A lease captures an async context only if a listener needs it", {
  skip: "Deno" in globalThis || "Bun" in globalThis, // Only Node reports each capture.
}, async () => {
  const { pool } = setUp({ maxTotal: 1 });
  let captureCount = 0;
  const hook = createHook({ init: (_, type) => void (type === "millpond" && captureCount++) })
    .enable();
  try {
    await runRequests(pool);
    assert.equal(captureCount, 0);
    pool.on("borrow", () => {});
    await runRequests(pool);
    assert.ok(captureCount > 0);
  } finally {
    hook.disable();
  }
});

const RETAINERS = {
  "the pool's timer": { options: { maxLifetime: 60_000 } },
  "a timer that create starts": { create: () => ({ timer: setInterval(() => {}, 60_000) }) },
  "the record of its lease": { hasListeners: true },
};

for (
  const [retainer, { options, create = () => ({}), hasListeners }] of Object.entries(RETAINERS)
) {
  testEachPool(`A request's context is not retained by ${retainer}`, async ({ createPool }) => {
    const pool = createPool({ create, destroy: ({ timer }) => clearInterval(timer) }, options);
    if (hasListeners) {
      for (const event of ["borrow", "return", "timeout"]) pool.on(event, () => {});
    }
    async function request() {
      const store = { user: "A" };
      await storage.run(store, () => pool.use(() => {}));
      return new WeakRef(store);
    }
    try {
      const store = await request();
      await sleep(0);
      await collectGarbage();
      assert.equal(countLiveReferences([store]), 0);
    } finally {
      await pool.close();
    }
  });
}
