import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { BaseObjectPool, GenericObjectPool, StackObjectPool } from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import {
  DECORATED_KINDS,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  KINDS,
  setUp,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/jobs.ts";
import { createCustomPool } from "../../tests/fixtures/pools.ts";

/** Calls the `use` of the base class on a custom pool. */
function use(customPool, callback, options) {
  return Object.assign(new BaseObjectPool(), customPool).use(callback, options);
}

describe("use() on a custom pool", () => {
  const callbacks = {
    returns: [() => 7, "returnObject", { state: "resolved", value: 7 }],
    resolves: [() => Promise.resolve(7), "returnObject", { state: "resolved", value: 7 }],
    throws: [throwFailure, "invalidateObject", { state: "rejected", value: FAILURE }],
    rejects: [() => Promise.reject(FAILURE), "invalidateObject", {
      state: "rejected",
      value: FAILURE,
    }],
  };
  for (const [name, [callback, method, expected]] of Object.entries(callbacks)) {
    it(`awaits ${method}() when the callback ${name}`, async () => {
      const [gate, objects] = [Promise.withResolvers(), []];
      const pool = {
        borrowObject: () => "it",
        [method]: (object) => (objects.push(object), gate.promise),
      };
      const outcome = trackPromise(use(pool, callback));
      await flushMicrotasks();
      assert.deepEqual([objects, outcome.state], [["it"], "pending"]);
      gate.resolve();
      await flushMicrotasks();
      assert.deepEqual(outcome, expected);
    });
  }

  it("holds the lease until the callback's promise settles", async () => {
    const pool = createCustomPool();
    assert.equal(await use(pool, () => flushMicrotasks().then(() => pool.numActive)), 1);
  });

  it("does not return an object that the callback invalidated", async () => {
    const pool = createCustomPool(() => "it");
    await use(pool, (_, lease) => lease.invalidate(), { maxWait: 5, keepOnError: true });
    assert.deepEqual(pool.calls, [["borrowObject", { maxWait: 5 }], ["invalidateObject", "it"]]);
  });

  it("rejects with the callback's error in preference to the pool's", async () => {
    const poolError = new Error("the return failed");
    const reject = () => Promise.reject(poolError);
    const pool = { ...createCustomPool(), returnObject: reject, invalidateObject: reject };
    await assert.rejects(use(pool, throwFailure), FAILURE);
    await assert.rejects(use(pool, throwFailure, { keepOnError: true }), FAILURE);
    await assert.rejects(use(pool, () => {}), poolError);
  });

  it("refuses a bad callback or option by name, before it borrows", async () => {
    const pool = createCustomPool();
    const cases = [
      [{}, undefined, /'callback' must be a function/],
      [async function* () {}, undefined, /'callback' is a generator: use 'stream'/],
      [assert.fail, { timeout: 5 }, /'timeout' is not an option: call 'run'/],
      [assert.fail, { abortGracePeriod: 5 }, /'abortGracePeriod' is not an option: call 'run'/],
      [assert.fail, { keepOnError: 1 }, /'keepOnError' must be/],
      [assert.fail, { readTimeout: "5" }, /'readTimeout' must be/],
    ];
    for (const [callback, options, message] of cases) {
      await assert.rejects(use(pool, callback, options), { name: "TypeError", message });
    }
    assert.deepEqual(pool.calls, []);
  });
});

describe("use()", () => {
  for (const kind of [...KINDS, ...DECORATED_KINDS]) {
    it(`destroys the object after a throw unless 'keepOnError' accepts it, on ${kind}`, async () => {
      const cases = [
        [undefined, "0/0"],
        [true, "0/1"],
        [(error) => error === FAILURE, "0/1"],
        [(error) => error !== FAILURE, "0/0"],
        [throwFailure, "0/0"],
      ];
      for (const [keepOnError, expected] of cases) {
        const { pool, inner } = setUp(kind);
        await assert.rejects(pool.use(throwFailure, { keepOnError }), FAILURE);
        assert.equal(formatCounts(inner), expected);
      }
    });
  }

  it("hides the late reply to a callback that threw from the next caller", async () => {
    const clock = new VirtualClock();
    const sleep = (delay) => new Promise((resolve) => clock.schedule(resolve, delay, false));
    const pool = new GenericObjectPool({ create: () => ({}) }, { clock, maxTotal: 1 });
    function sendRequest(connection, text) {
      sleep(100).then(() => connection.onReply(text));
      return new Promise((resolve) => connection.onReply = resolve);
    }
    const first = trackPromise(
      pool.use((each) => Promise.race([sendRequest(each, "first"), sleep(50).then(throwFailure)])),
    );
    const second = trackPromise(pool.use((connection) => sendRequest(connection, "second")));
    await clock.advance(150);
    assert.deepEqual([first.value, second.value], [FAILURE, "second"]);
  });

  it("applies 'signal' only to the wait", async () => {
    const { pool } = setUp();
    const controller = new AbortController();
    const abortAndReturn = (_, lease) => (controller.abort(FAILURE), lease.signal.aborted);
    assert.equal(await pool.use(abortAndReturn, { signal: controller.signal }), false);
    await assert.rejects(pool.use(assert.fail, { signal: controller.signal }), FAILURE);
    assert.equal(formatCounts(pool), "0/1");
  });

  it("keeps the object of a stack pool with no factory by default", async () => {
    const pool = new StackObjectPool();
    await pool.returnObject({ close: assert.fail });
    await assert.rejects(pool.use(throwFailure), FAILURE);
    assert.equal(formatCounts(pool), "0/1");
    await assert.rejects(pool.use(throwFailure, { keepOnError: false }), FAILURE);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("keeps that object if 'jobDefaults.keepOnError' is undefined", async () => {
    const pool = new StackObjectPool(undefined, { jobDefaults: { keepOnError: undefined } });
    await pool.returnObject({});
    await assert.rejects(pool.use(throwFailure), FAILURE);
    assert.equal(formatCounts(pool), "0/1");
  });
});
