// The cases of Commons Pool's AbstractTestObjectPool (1 to 13) and AbstractTestKeyedObjectPool (all
// 20), over every pool. A comment marks each intentional difference.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  erodingKeyedPool,
  erodingPool,
  GenericKeyedObjectPool,
  GenericObjectPool,
  proxiedKeyedPool,
  proxiedPool,
  SoftReferenceObjectPool,
  StackObjectPool,
  synchronizedKeyedPool,
  synchronizedPool,
} from "../../mod.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import {
  FAILURE,
  flushMicrotasks,
  formatCounts,
  recordErrors,
  RecordingFactory,
  throwFailure,
} from "../fixtures/pools.ts";

const CLOSED = { code: "POOL_CLOSED" };

const identity = (pool) => pool;
const DECORATORS = {
  "": identity,
  eroding: erodingPool,
  synchronized: synchronizedPool,
  proxied: proxiedPool,
};
const KEYED_DECORATORS = {
  "": identity,
  eroding: erodingKeyedPool,
  "eroding per key": (pool) => erodingKeyedPool(pool, { perKey: true }),
  synchronized: synchronizedKeyedPool,
  proxied: proxiedKeyedPool,
};

for (const Pool of [GenericObjectPool, StackObjectPool, SoftReferenceObjectPool]) {
  for (const [name, decorate] of Object.entries(DECORATORS)) {
    describe(`The contract of a ${name} ${Pool.name}`.replace("  ", " "), () => {
      defineCommonCases(Pool === GenericObjectPool ? [] : ["validate 0"], (factory) => {
        const inner = new Pool(factory, { clock: new VirtualClock() });
        const pool = decorate(inner);
        return { inner, pool, root: pool };
      });
    });
  }
}

for (const [name, decorate] of Object.entries(KEYED_DECORATORS)) {
  describe(`The contract of a ${name} GenericKeyedObjectPool`.replace("  ", " "), () => {
    defineCommonCases([], (factory) => {
      const inner = new GenericKeyedObjectPool(() => factory, { clock: new VirtualClock() });
      const root = decorate(inner);
      return { inner, pool: root.forKey("key"), root };
    });
    defineKeyedCases((options) => {
      const lastIds = {};
      const create = (key) => ({ name: `${key}${lastIds[key] = (lastIds[key] ?? -1) + 1}` });
      const factory = (key) => ({ create: () => create(key) });
      return decorate(
        new GenericKeyedObjectPool(factory, { clock: new VirtualClock(), ...options }),
      );
    });
  });
}

/**
 * @param validation The hooks that the pool calls before `passivate`, on add and on return.
 * @param createPool Returns the `pool` to test, the `root` pool that it may be a view of,
 * and the undecorated `inner`.
 */
function defineCommonCases(validation, createPool) {
  async function setUp(idle = 0) {
    const factory = new RecordingFactory();
    const { inner, pool, root } = createPool(factory);
    for (let added = 0; added < idle; added++) await pool.addObject();
    factory.takeCalls();
    return { factory, pool, root, errors: recordErrors(inner) };
  }

  /** Returns the hook calls, with `destroy` last because its timing is unspecified. */
  async function takeCalls(factory) {
    await flushMicrotasks();
    const isDestroy = (call) => call.startsWith("destroy");
    return factory.takeCalls().sort((a, b) => isDestroy(a) - isDestroy(b));
  }

  it("1. once closed, rejects add and borrow, and accepts every other call", async () => {
    const { pool, root } = await setUp();
    const objects = [await pool.borrowObject(), await pool.borrowObject()];
    await root.close();
    await assert.rejects(pool.addObject(), CLOSED);
    await assert.rejects(pool.borrowObject(), CLOSED);
    await assert.rejects(root === pool ? pool.addObject() : root.addObject("key"), CLOSED);
    await assert.rejects(root === pool ? pool.borrowObject() : root.borrowObject("key"), CLOSED);
    assert.equal(formatCounts(pool), "2/0");
    await pool.returnObject(objects[0]);
    assert.equal(formatCounts(pool), "1/0");
    await pool.invalidateObject(objects[1]);
    assert.equal(formatCounts(pool), "0/0");
    await pool.clear();
    await root.close();
  });

  it("2. add creates and passivates", async () => {
    const { factory, pool } = await setUp();
    await pool.addObject();
    assert.deepEqual(factory.takeCalls(), ["create", ...validation, "passivate 0"]);
    assert.equal(formatCounts(pool), "0/1");
  });

  it("3. add rejects with an error of create or passivate", async () => {
    const { factory, pool } = await setUp();
    factory.script = { create: throwFailure };
    await assert.rejects(pool.addObject(), FAILURE);
    assert.deepEqual(factory.takeCalls(), ["create"]);
    factory.script = { passivate: throwFailure };
    await assert.rejects(pool.addObject(), FAILURE);
    // Commons Pool calls no further hook, and so leaks the object.
    assert.deepEqual(await takeCalls(factory), [
      "create",
      ...validation,
      "passivate 0",
      "destroy 0 invalid",
    ]);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("4. a borrow activates and validates an idle object", async () => {
    const { factory, pool } = await setUp(1);
    await pool.borrowObject();
    assert.deepEqual(await takeCalls(factory), ["activate 0", "validate 0"]);
  });

  it("5. a borrow rejects with an error of create", async () => {
    const { factory, pool } = await setUp();
    factory.script.create = throwFailure;
    await assert.rejects(pool.borrowObject(), (error) => error === FAILURE);
    assert.deepEqual(await takeCalls(factory), ["create"]);
  });

  for (
    const [number, hook, calls] of [
      [6, "activate", ["activate 0", "create", "activate 1"]],
      [7, "validate", ["activate 0", "validate 0", "create", "activate 1", "validate 1"]],
    ]
  ) {
    it(`${number}. a borrow whose ${hook} throws tries the idle object and one new one`, async () => {
      const { factory, pool } = await setUp(1);
      factory.script[hook] = throwFailure;
      await assert.rejects(pool.borrowObject(), { code: "UNUSABLE_OBJECT", cause: FAILURE });
      assert.deepEqual(await takeCalls(factory), [
        ...calls,
        "destroy 0 invalid",
        "destroy 1 invalid",
      ]);
      assert.equal(formatCounts(pool), "0/0");
    });
  }

  it("8. a return passivates", async () => {
    const { factory, pool } = await setUp();
    await pool.use(() => factory.takeCalls());
    assert.deepEqual(await takeCalls(factory), [...validation, "passivate 0"]);
  });

  it("9. a return whose passivate throws succeeds, and destroys the object", async () => {
    const { factory, pool, errors } = await setUp(3);
    const [object] = [await pool.borrowObject(), await pool.borrowObject()];
    factory.script.passivate = throwFailure;
    await pool.returnObject(object);
    assert.deepEqual([formatCounts(pool), errors.map(({ hook }) => hook)], ["1/1", ["passivate"]]);
  });

  it("10. a return whose passivate and destroy both throw succeeds", async () => {
    const { factory, pool, errors } = await setUp();
    await pool.use(() => factory.script = { passivate: throwFailure, destroy: throwFailure });
    assert.deepEqual(errors.map(({ hook }) => hook).sort(), ["destroy", "passivate"]);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("11. invalidate only destroys, and reports an error from that", async () => {
    const { factory, pool, errors } = await setUp();
    const objects = [await pool.borrowObject(), await pool.borrowObject()];
    factory.takeCalls();
    await pool.invalidateObject(objects[0]);
    assert.deepEqual(await takeCalls(factory), ["destroy 0 invalidated"]);
    factory.script.destroy = throwFailure;
    // Commons Pool throws the error, which is not safe in a `finally`.
    await pool.invalidateObject(objects[1]);
    assert.deepEqual(errors.map(({ error, hook }) => [error, hook]), [[FAILURE, "destroy"]]);
    assert.equal(formatCounts(pool), "0/0");
  });

  for (const method of ["clear", "close"]) {
    it(`12. ${method} continues through five destroy hooks that throw`, async () => {
      const { factory, root, errors } = await setUp(5);
      factory.script.destroy = throwFailure;
      await root[method]();
      assert.deepEqual([formatCounts(root), factory.takeCalls().length, errors.length], [
        "0/0",
        5,
        5,
      ]);
    });
  }

  it("13. converts to a string", async () => {
    assert.match(`${(await setUp(1)).root}`, /\w/);
  });
}

/** @param createPool Returns a pool whose objects are named `a0`, `a1` and so on for the key `a`. */
function defineKeyedCases(createPool) {
  const formatKeyCounts = (pool, key) => formatCounts(pool.forKey(key));

  async function borrowAll(pool, keys) {
    const objects = [];
    for (const key of keys) objects.push(await pool.borrowObject(key));
    return objects;
  }

  async function borrowNames(pool, keys) {
    return (await borrowAll(pool, keys)).map(({ name }) => name).join(" ");
  }

  it("14. counts an add, a borrow and a return, for the key and in total", async () => {
    const pool = createPool();
    const formatBothCounts = () => [formatKeyCounts(pool, "a"), formatCounts(pool)];
    await pool.addObject("a");
    assert.deepEqual(formatBothCounts(), ["0/1", "0/1"]);
    await pool.use("a", () => assert.deepEqual(formatBothCounts(), ["1/0", "1/0"]));
    assert.deepEqual(formatBothCounts(), ["0/1", "0/1"]);
  });

  it("15. keeps separate objects for each key", async () => {
    assert.equal(await borrowNames(createPool(), "abbaba"), "a0 b0 b1 a1 b2 a2");
  });

  for (const [lifo, order] of [[true, "a2 a0"], [false, "a0 a2"]]) {
    it(`16. lends what was returned, with lifo ${lifo}`, async () => {
      const pool = createPool({ lifo });
      const objects = await borrowAll(pool, "aaa");
      for (const index of [2, 1]) {
        await pool.returnObject("a", objects[index]);
        objects[index] = await pool.borrowObject("a");
        assert.equal(objects[index].name, `a${index}`);
      }
      for (const index of [0, 2]) await pool.returnObject("a", objects[index]);
      assert.equal(await borrowNames(pool, "aa"), order);
    });
  }

  it("17. creates a new object after a key is cleared", async () => {
    const pool = createPool();
    for (const object of await borrowAll(pool, "aa")) await pool.returnObject("a", object);
    assert.equal(formatKeyCounts(pool, "a"), "0/2");
    await pool.clear("a");
    assert.equal(formatKeyCounts(pool, "a"), "0/0");
    assert.equal(await borrowNames(pool, "a"), "a2");
  });

  it("18. decrements numActive for each invalidated object", async () => {
    const pool = createPool();
    const objects = await borrowAll(pool, "aa");
    const observed = [formatKeyCounts(pool, "a")];
    for (const object of objects) {
      await pool.invalidateObject("a", object);
      observed.push(formatKeyCounts(pool, "a"));
    }
    assert.deepEqual(observed, ["2/0", "1/0", "0/0"]);
  });

  it("19. counts each borrow and return, and nothing for an unused key", async () => {
    const pool = createPool();
    const [objects, observed] = [[], []];
    for (const key of "aa") {
      objects.push(await pool.borrowObject(key));
      observed.push(formatKeyCounts(pool, key));
    }
    for (const object of objects) {
      await pool.returnObject("a", object);
      observed.push(formatKeyCounts(pool, "a"));
    }
    assert.deepEqual([observed, formatKeyCounts(pool, "unused")], [
      ["1/0", "2/0", "1/1", "0/2"],
      "0/0",
    ]);
  });

  it("20. counts two keys independently", async () => {
    const pool = createPool();
    const [pairs, observed] = [[], []];
    const recordCounts = () =>
      observed.push(
        [formatCounts(pool), formatKeyCounts(pool, "a"), formatKeyCounts(pool, "b")].join(" "),
      );
    while (pairs.length < 2) {
      pairs.push(await borrowAll(pool, "ab"));
      recordCounts();
    }
    for (const [a, b] of pairs) {
      await Promise.all([pool.returnObject("a", a), pool.returnObject("b", b)]);
      recordCounts();
    }
    assert.deepEqual(observed, ["2/0 1/0 1/0", "4/0 2/0 2/0", "2/2 1/1 1/1", "0/4 0/2 0/2"]);
  });
}
