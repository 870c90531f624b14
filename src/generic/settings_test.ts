import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  defaultEvictionPolicy,
  GenericKeyedObjectPool,
  GenericObjectPool,
  systemClock,
} from "../../mod.ts";
import {
  addMany,
  borrowMany,
  flushMicrotasks,
  formatCounts,
  setUp,
  takeCallsOf,
  trackPromise,
} from "../../tests/fixtures/generic_pools.ts";

const factory = { create: () => ({}) };
const createPlainPool = (options) => new GenericObjectPool(factory, options);
const createKeyedPool = (options) => new GenericKeyedObjectPool(() => factory, options);

describe("The options", () => {
  it("have their defaults, also when undefined, and are frozen", () => {
    const { options } = createPlainPool({
      maxTotal: undefined,
      hookTimeouts: { create: undefined },
    });
    const hookTimeouts = {
      create: 3e4,
      activate: 3e4,
      validate: 5e3,
      passivate: 3e4,
      destroy: 3e4,
    };
    assert.deepEqual(options, {
      name: undefined,
      maxTotal: 8,
      maxIdle: Infinity,
      minIdle: 0,
      minTotal: 0,
      shedLoad: false,
      lifo: true,
      maxLeasesPerObject: 1,
      jobDefaults: undefined,
      maxWait: 30_000,
      blockWhenExhausted: true,
      maxWaiters: 1_000_000,
      testOnBorrow: true,
      testOnBorrowAfterIdle: 0,
      testOnCreate: false,
      testOnReturn: false,
      testWhileIdle: false,
      minEvictableIdleTime: Infinity,
      softMinEvictableIdleTime: Infinity,
      evictionPolicy: defaultEvictionPolicy,
      timeBetweenEvictionRuns: Infinity,
      numTestsPerEvictionRun: Infinity,
      maxLifetime: Infinity,
      maxLifetimeJitter: 0.1,
      maxUses: Infinity,
      maxConcurrentCreates: Infinity,
      retryCreate: false,
      hookTimeouts,
      abandoned: undefined,
      clock: systemClock,
    });
    assert.ok(Object.isFrozen(options) && Object.isFrozen(options.hookTimeouts));
    const { maxTotal, maxTotalPerKey, maxIdlePerKey, minIdlePerKey } = createKeyedPool().options;
    assert.deepEqual(
      [maxTotal, maxTotalPerKey, maxIdlePerKey, minIdlePerKey],
      [Infinity, 8, Infinity, 0],
    );
  });

  it("derive the eviction period from the shortest limit that needs it", () => {
    const cases = [
      [{ minEvictableIdleTime: 100, maxLifetime: 60 }, 30],
      [{ softMinEvictableIdleTime: 1e9 }, 30_000],
      [{ testWhileIdle: true }, 30_000],
      [{ evictionPolicy: () => true }, 30_000],
      [{ abandoned: { removeAbandonedTimeout: 0 } }, 1],
      [{ abandoned: { removeAbandonedOnBorrow: true } }, Infinity],
      [{ maxLifetime: 60, timeBetweenEvictionRuns: 7 }, 7],
    ];
    for (const [options, period] of cases) {
      assert.equal(createPlainPool(options).options.timeBetweenEvictionRuns, period);
    }
  });

  it("allow either retry delay to be given alone", () => {
    const cases = [[true, 100, 5000], [{ maxDelay: 50 }, 50, 50], [{ minDelay: 6e3 }, 6e3, 6e3]];
    for (const [retryCreate, minDelay, maxDelay] of cases) {
      assert.deepEqual(createPlainPool({ retryCreate }).options.retryCreate, {
        minDelay,
        maxDelay,
      });
    }
  });

  const invalidCases = [
    [createPlainPool, { maxTotal: "10" }, TypeError, /'maxTotal' must be .* "10"/],
    [createPlainPool, { maxTotal: null }, TypeError, /'maxTotal'/],
    [createPlainPool, { maxTotal: -1 }, RangeError, /Infinity/],
    [createPlainPool, { maxTotal: 2.5 }, RangeError, /integer/],
    [createPlainPool, { maxWait: NaN }, RangeError, /'maxWait'/],
    [createPlainPool, { maxWait: 0 }, RangeError, /blockWhenExhausted/],
    [createPlainPool, { minIdle: Infinity }, RangeError, /'minIdle'/],
    [createPlainPool, { maxUses: 0 }, RangeError, /'maxUses'/],
    [createPlainPool, { maxLifetimeJitter: 10 }, RangeError, /from 0 to 1/],
    [createPlainPool, { numTestsPerEvictionRun: 0.5 }, RangeError, /integer/],
    [
      createPlainPool,
      { minIdle: 3, maxIdle: 2 },
      RangeError,
      /'minIdle' must not be over 'maxIdle'/,
    ],
    [createPlainPool, { retryCreate: { minDelay: 9, maxDelay: 8 } }, RangeError, /'minDelay'/],
    [createPlainPool, { retryCreate: { minDelay: 0 } }, RangeError, /'retryCreate.minDelay'/],
    [createPlainPool, { retryCreate: 3 }, TypeError, /a boolean or an object/],
    [
      createPlainPool,
      { hookTimeouts: { creat: 1 } },
      TypeError,
      /'hookTimeouts.creat'.*use 'create'/,
    ],
    [
      createPlainPool,
      { abandoned: { logAbandoned: "yes" } },
      TypeError,
      /'abandoned.logAbandoned'/,
    ],
    [createPlainPool, { logAbandoned: true }, TypeError, /'logAbandoned' is not an option/],
    [createPlainPool, { max: 10 }, TypeError, /use 'maxTotal'/],
    [createPlainPool, { acquireTimeoutMillis: 1 }, TypeError, /use 'maxWait'/],
    [createPlainPool, { idleTimeoutMillis: 1 }, TypeError, /use 'minEvictableIdleTime'/],
    [createPlainPool, { maxtotl: 1 }, TypeError, /use 'maxTotal'/],
    [createPlainPool, { clock: Date }, TypeError, /'clock'/],
    [createPlainPool, 10, TypeError, /'options' must be an object/],
    [createKeyedPool, { minIdle: 1 }, TypeError, /use 'minIdlePerKey'/],
    [createKeyedPool, { minIdlePerKey: 3, maxIdlePerKey: 2 }, RangeError, /'minIdlePerKey'/],
  ];
  for (const [createPool, options, type, message] of invalidCases) {
    it(`are rejected with ${message}, given ${JSON.stringify(options)}`, () => {
      assert.throws(() => createPool(options), { name: type.name, message });
    });
  }

  it("of a borrow are validated by a rejection, not an exception", async () => {
    await assert.rejects(createPlainPool().borrowObject({ maxWait: -1 }), RangeError);
    await assert.rejects(createPlainPool().borrowObject(500), TypeError);
  });

  it("follow a factory, which is validated too", () => {
    assert.throws(() => new GenericObjectPool({}), /'create' method/);
    assert.throws(() => new GenericKeyedObjectPool(factory), /a function from a key/);
  });
});

describe("configure", () => {
  it("changes nothing if any option is invalid", () => {
    const pool = createPlainPool({ maxIdle: 2 });
    const { options } = pool;
    assert.throws(() => pool.configure({ maxTotal: 5, minIdle: 3 }), RangeError);
    assert.throws(() => pool.configure({ clock: { ...systemClock } }), /'clock' is fixed/);
    assert.throws(() => createKeyedPool().configure({ keyOf: String }), /'keyOf' is fixed/);
    assert.equal(pool.options, options);
  });

  it("merges nested options, and accepts the pool's own resolved options", () => {
    const pool = createPlainPool({ maxTotal: 3, hookTimeouts: { create: 1 }, abandoned: {} });
    pool.configure({ maxTotal: undefined, hookTimeouts: { destroy: 2 } });
    const { options } = pool;
    const { create, destroy } = options.hookTimeouts;
    assert.deepEqual([options.maxTotal, create, destroy], [8, 1, 2]);
    pool.configure(options);
    assert.deepEqual(pool.options, options);
  });

  it("destroys surplus idle objects immediately, and active ones as they are returned", async () => {
    const { pool, factory } = setUp({ maxTotal: 4 });
    const [first, second] = await borrowMany(pool, 2);
    await addMany(pool, 2);
    pool.configure({ maxTotal: 1 });
    assert.equal(formatCounts(pool), "2/0");
    const waiter = trackPromise(pool.borrowObject());
    await pool.returnObject(first);
    assert.equal(waiter.state, "pending");
    await pool.returnObject(second);
    await flushMicrotasks();
    assert.equal(waiter.value, second);
    assert.deepEqual(
      takeCallsOf(factory, "destroy"),
      [2, 3, 0].map((id) => `destroy ${id} surplus`),
    );
  });

  it("applies new idle limits immediately", async () => {
    const { pool, clock } = setUp();
    await addMany(pool, 1);
    pool.configure({ minIdle: 4 });
    assert.equal(pool.numIdle, 4);
    pool.configure({ minIdle: 0, maxIdle: 2, minEvictableIdleTime: 10 });
    assert.equal(pool.numIdle, 2);
    for (let count = 0; count < 15; count++) {
      pool.configure({ name: `name ${count}` });
      await clock.advance(1);
    }
    assert.equal(pool.numIdle, 0);
  });
});
