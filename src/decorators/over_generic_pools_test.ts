import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  checkKeyedMinIdle,
  checkMinIdle,
  erodingKeyedPool,
  erodingPool,
  GenericKeyedObjectPool,
  GenericObjectPool,
  prefill,
  prefillKeyed,
  proxiedKeyedPool,
  proxiedPool,
  synchronizedKeyedPool,
  synchronizedPool,
  synchronizedPooledFactory,
} from "../../mod.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  RecordingFactory,
  takeDestroyCalls,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/pools.ts";

const MINUTE = 60_000;

function setUp(Pool, options) {
  const [clock, factory] = [new VirtualClock(), new RecordingFactory()];
  const inner = new Pool(Pool === GenericObjectPool ? factory : () => factory, {
    clock,
    ...options,
  });
  const takeDestroys = () => takeDestroyCalls(factory);
  return { clock, factory, inner, takeDestroys };
}

describe("An eroding pool", () => {
  const FORMS = {
    plain: [GenericObjectPool, erodingPool],
    keyed: [GenericKeyedObjectPool, (...args) => erodingKeyedPool(...args).forKey("a")],
    "per key": [
      GenericKeyedObjectPool,
      (pool, options) => erodingKeyedPool(pool, { ...options, perKey: true }).forKey("a"),
    ],
  };
  for (const [form, [Pool, decorate]] of Object.entries(FORMS)) {
    it(`${form}, shrinks a generic pool to the objects in use after a spike`, async () => {
      const { clock, inner } = setUp(Pool, { minEvictableIdleTime: Infinity });
      const pool = decorate(inner, { clock });
      await Promise.all(Array.from({ length: 8 }, () => pool.use(flushMicrotasks)));
      const shrinkMinutes = [];
      for (let minute = 1; minute <= 120; minute++) {
        const before = pool.numIdle;
        await clock.advance(MINUTE);
        await pool.use(() => {});
        if (pool.numIdle < before) shrinkMinutes.push(minute);
      }
      // With 7, 6, 5 ... other idle objects and a peak of 7, the intervals are 1, 3, 5 ... minutes.
      assert.deepEqual(shrinkMinutes, [16, 18, 22, 28, 36, 46, 58]);
      assert.deepEqual([formatCounts(pool), inner.stats.createdCount], ["0/1", 8]);
    });
  }
});

describe("A proxied pool with useUsageTracking", () => {
  const FORMS = {
    plain: [GenericObjectPool, proxiedPool],
    keyed: [GenericKeyedObjectPool, (pool) => proxiedKeyedPool(pool).forKey("a")],
    "over one key": [GenericKeyedObjectPool, (pool) => proxiedPool(pool.forKey("a"))],
    stacked: [GenericObjectPool, (pool) => proxiedPool(erodingPool(synchronizedPool(pool)))],
    "stacked and keyed": [
      GenericKeyedObjectPool,
      (pool) => erodingKeyedPool(proxiedKeyedPool(synchronizedKeyedPool(pool))).forKey("a"),
    ],
  };
  for (const [form, [Pool, decorate]] of Object.entries(FORMS)) {
    it(`${form}, keeps a lease that is in use, then logs its borrow and last use sites`, async () => {
      const logs = [];
      const { clock, inner, takeDestroys } = setUp(Pool, {
        timeBetweenEvictionRuns: 10,
        abandoned: {
          removeAbandonedOnMaintenance: true,
          removeAbandonedTimeout: 100,
          useUsageTracking: true,
          logAbandoned: true,
          requireFullStackTrace: false,
          logWriter: (text) => logs.push(text),
        },
      });
      const pool = decorate(inner);
      async function borrowAndLeak() {
        return await pool.lease();
      }
      const lease = await borrowAndLeak();
      function useObject() {
        lease.value.toString();
      }
      for (let use = 0; use < 5; use++) {
        await clock.advance(90);
        useObject();
      }
      await clock.advance(90);
      assert.deepEqual([formatCounts(pool), logs], ["1/0", []]);
      await clock.advance(20);
      assert.deepEqual([formatCounts(pool), takeDestroys()], ["0/0", ["destroy 0 abandoned"]]);
      assert.match(logs.join("\n"), /Borrowed\n.*borrowAndLeak .*over_generic_pools_test/);
      assert.match(logs.join("\n"), /Last used\n.*useObject .*over_generic_pools_test/);
      assert.throws(useObject, { code: "NOT_BORROWED" });
      await lease.release();
      assert.deepEqual([formatCounts(pool), takeDestroys()], ["0/0", []]);
    });
  }
});

describe("Decorators over a generic pool", () => {
  it("forward priority, signal, maxWait and blockWhenExhausted", async () => {
    const { clock, inner } = setUp(GenericObjectPool, { maxTotal: 1 });
    const pool = proxiedPool(erodingPool(inner));
    const [lease, controller, servedPriorities] = [await pool.lease(), new AbortController(), []];
    const uses = [0, 1].map((priority) =>
      pool.use(() => servedPriorities.push(priority), { priority })
    );
    const rejectedBorrows = [{ signal: controller.signal }, { maxWait: 5 }, {
      blockWhenExhausted: false,
    }]
      .map((options) => trackPromise(pool.borrowObject(options)));
    controller.abort({ code: "ABORTED" });
    await clock.advance(5);
    await Promise.all([lease.release(), ...uses]);
    assert.deepEqual(rejectedBorrows.map(({ value }) => value.code), [
      "ABORTED",
      "BORROW_TIMEOUT",
      "POOL_EXHAUSTED",
    ]);
    assert.deepEqual(servedPriorities, [1, 0]);
  });

  it("reject the wrong key, even when an erosion is due, and keep the lease", async () => {
    const { clock, inner } = setUp(GenericKeyedObjectPool);
    const pool = proxiedKeyedPool(erodingKeyedPool(synchronizedKeyedPool(inner), { clock }));
    await pool.addObject("b");
    const proxy = await pool.borrowObject("a");
    await clock.advance(16 * MINUTE);
    for (const method of ["returnObject", "invalidateObject"]) {
      await assert.rejects(pool[method]("b", proxy), { code: "NOT_BORROWED" });
      await assert.rejects(pool[method](null, proxy), TypeError);
    }
    assert.equal(proxy.id, 1);
    await pool.returnObject("a", proxy);
    assert.equal(formatCounts(pool), "0/2");
  });

  it("accept a return under any key with the same keyOf result", async () => {
    const { inner } = setUp(GenericKeyedObjectPool, { keyOf: ({ host }) => host });
    const pool = proxiedKeyedPool(erodingKeyedPool(inner));
    await pool.returnObject({ host: "a" }, await pool.borrowObject({ host: "a" }));
    assert.equal(pool.numIdleFor({ host: "a" }), 1);
  });

  it("keep the lease if keyOf fails for the key of the return", async () => {
    const { inner } = setUp(GenericKeyedObjectPool, {
      keyOf: ({ host }) => host === "" ? throwFailure() : host,
    });
    const pool = proxiedKeyedPool(synchronizedKeyedPool(inner));
    const proxy = await pool.borrowObject({ host: "a" });
    for (const method of ["returnObject", "invalidateObject"]) {
      await assert.rejects(pool[method]({ host: "" }, proxy), FAILURE);
      await assert.rejects(pool[method]({}, proxy), { name: "TypeError", message: /keyOf/ });
    }
    await pool.returnObject({ host: "a" }, proxy);
    assert.equal(formatCounts(pool), "0/1");
  });

  it("erode on one perKey schedule for keys with the same keyOf result", async () => {
    const { clock, inner } = setUp(GenericKeyedObjectPool, { keyOf: ({ host }) => host });
    const pool = erodingKeyedPool(proxiedKeyedPool(inner), { perKey: true, clock });
    await prefillKeyed(pool, [{ host: "a" }, { host: "b" }], 3);
    await pool.use({ host: "a" }, () => {});
    await clock.advance(16 * MINUTE);
    for (const host of ["a", "a", "b"]) await pool.use({ host }, () => {});
    assert.deepEqual(["a", "b"].map((host) => pool.numIdleFor({ host })), [2, 3]);
  });

  it("free the slot if the key is mutated during the lease", async () => {
    const erodePerKey = (pool, options) => erodingKeyedPool(pool, { ...options, perKey: true });
    const decorateWithAll = (pool, options) =>
      proxiedKeyedPool(erodePerKey(synchronizedKeyedPool(proxiedKeyedPool(pool)), options));
    for (
      const decorate of [proxiedKeyedPool, synchronizedKeyedPool, erodePerKey, decorateWithAll]
    ) {
      for (const [mutatedHost, maxLeasesPerObject] of [["b", 1], [undefined, 1], ["b", 2]]) {
        const keyOf = ({ host }) => host;
        const { clock, inner } = setUp(GenericKeyedObjectPool, { keyOf, maxLeasesPerObject });
        const pool = decorate(inner, { clock });
        for (const method of ["run", "use"]) {
          const key = { host: "a" };
          await pool[method](key, () => void (key.host = mutatedHost));
        }
        const key = { host: "a" };
        const object = await pool.borrowObject(key);
        key.host = mutatedHost;
        await pool.returnObject(key, object);
        assert.deepEqual([formatCounts(pool), pool.numIdleFor({ host: "a" })], ["0/1", 1]);
      }
    }
  });

  it("never start a synchronized create that was still queued at close", async () => {
    const factory = new RecordingFactory();
    const pool = new GenericObjectPool(synchronizedPooledFactory(factory), {
      clock: new VirtualClock(),
    });
    const gate = factory.gate("create");
    const borrows = [0, 1, 2].map(() => trackPromise(pool.borrowObject()));
    await flushMicrotasks();
    const closed = pool.close();
    gate.resolve();
    await closed;
    assert.deepEqual(borrows.map(({ value }) => value.code), Array(3).fill("POOL_CLOSED"));
    assert.deepEqual(factory.takeCalls(), ["create", "destroy 0 closed"]);
  });
});

describe("Utilities over a generic pool", () => {
  it("prefill stops at the pool's limits", async () => {
    const plain = setUp(GenericObjectPool, { maxTotal: 3 }).inner;
    const keyed = setUp(GenericKeyedObjectPool, { maxTotalPerKey: 2 }).inner;
    await Promise.all([prefill(plain, 5), prefillKeyed(keyed, ["a", "b"], 5)]);
    assert.deepEqual([plain.numIdle, keyed.numIdleFor("a"), keyed.numIdleFor("b")], [3, 2, 2]);
  });

  it("checkMinIdle refills within maxTotal, and stops when the pool closes", async () => {
    const { clock, inner } = setUp(GenericObjectPool, { maxTotal: 3 });
    const task = checkMinIdle(proxiedPool(inner), { minIdle: 2, period: 10, clock });
    for (const expected of ["0/2", "1/2", "2/1"]) {
      await clock.advance(100);
      assert.deepEqual([formatCounts(inner), task.stopped, clock.keepsAlive], [
        expected,
        false,
        false,
      ]);
      await inner.borrowObject();
    }
    await inner.close();
    await clock.advance(10);
    assert.deepEqual([task.error.code, clock.numTimers], ["POOL_CLOSED", 0]);
  });

  it("checkKeyedMinIdle stops only the key whose add failed", async () => {
    const clock = new VirtualClock();
    const create = (key) => key === "down" ? Promise.reject(FAILURE) : {};
    const pool = new GenericKeyedObjectPool((key) => ({ create: () => create(key) }), { clock });
    const tasks = checkKeyedMinIdle(pool, ["down", "up"], { minIdle: 2, period: 10, clock });
    await clock.advance(100);
    assert.deepEqual([tasks.get("down").error, tasks.get("up").stopped], [FAILURE, false]);
    assert.equal(pool.numIdleFor("up"), 2);
  });
});
