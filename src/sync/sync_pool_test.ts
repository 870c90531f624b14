import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  collectGarbage,
  countLiveReferences,
  FAILURE,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { SyncPool } from "./sync_pool.ts";

const ALREADY_FREE = { code: "NOT_BORROWED", message: /already free/ };

function createPool(options) {
  let nextId = 0;
  return new SyncPool({ create: () => ({ id: nextId++ }), ...options });
}

/** Frees new objects, and returns a weak reference to each. */
function freeNewObjects(pool, count) {
  return Array.from({ length: count }, () => {
    const object = {};
    pool.free(object);
    return new WeakRef(object);
  });
}

for (const softReferences of [false, true]) {
  describe(`SyncPool with softReferences ${softReferences}`, () => {
    it("lends the most recently freed object, then a new one", () => {
      const pool = createPool({ softReferences });
      const objects = [pool.obtain(), pool.obtain()];
      for (const object of objects) pool.free(object);
      assert.equal(pool.numFree, 2);
      assert.equal(pool.obtain(), objects[1]);
      assert.equal(pool.obtain(), objects[0]);
      assert.equal(pool.obtain().id, 2);
      assert.equal(pool.numFree, 0);
    });

    it("resets on free, even when full, and then discards the object", () => {
      const reset = [];
      const pool = createPool({
        softReferences,
        maximumCapacity: 1,
        reset: (o) => reset.push(o.id),
      });
      const objects = [pool.obtain(), pool.obtain()];
      for (const object of objects) pool.free(object);
      assert.equal(pool.numFree, 1);
      assert.equal(pool.obtain(), objects[0]);
      assert.deepEqual(reset, [0, 1]);
    });

    it("keeps nothing with a capacity of 0", () => {
      const pool = createPool({ softReferences, maximumCapacity: 0 });
      pool.free(pool.obtain());
      assert.deepEqual([pool.numFree, pool.peak, pool.obtain().id], [0, 0, 1]);
    });

    it("throws for a free object at any depth, and neither resets nor stores it again", () => {
      for (const create of [() => ({}), () => () => {}, () => Symbol(), Math.random]) {
        for (const count of [1, 2, 17, 18, 40]) {
          let resetCount = 0;
          const pool = createPool({ softReferences, create, reset: () => resetCount++ });
          const objects = Array.from({ length: count }, () => pool.obtain());
          // The second round shows that an object that was obtained again can be freed again.
          for (const round of [1, 2]) {
            for (const object of objects) pool.free(object);
            pool.clean();
            for (const object of objects) assert.throws(() => pool.free(object), ALREADY_FREE);
            assert.deepEqual([pool.numFree, resetCount], [count, round * count]);
            assert.deepEqual(objects.map(() => pool.obtain()), objects.toReversed());
          }
        }
      }
    });

    it("accepts an object again after clear has removed it", () => {
      const pool = createPool({ softReferences });
      const objects = Array.from({ length: 40 }, () => pool.obtain());
      for (const object of objects) pool.free(object);
      pool.clear();
      for (const object of objects) pool.free(object);
      assert.equal(pool.numFree, 40);
    });

    it("pools falsy values", () => {
      const pool = createPool({ softReferences });
      for (const value of [0, "", false]) pool.free(value);
      pool.clean();
      assert.deepEqual([pool.obtain(), pool.obtain(), pool.obtain()], [false, "", 0]);
    });

    it("pools a WeakRef like any other object", () => {
      const pool = createPool({ softReferences });
      const reference = new WeakRef(pool);
      pool.free(reference);
      pool.clean();
      assert.equal(pool.obtain(), reference);
    });

    it("keeps the peak through clear, and raises it again after resetPeak", () => {
      const pool = createPool({ softReferences });
      for (const value of [1, 2, 3]) pool.free(value);
      pool.clear();
      assert.deepEqual([pool.numFree, pool.peak, pool.obtain().id], [0, 3, 0]);
      pool.free(1);
      pool.resetPeak();
      assert.equal(pool.peak, 0);
      pool.free(2);
      assert.equal(pool.peak, 2);
    });

    it("raises a reset peak at a free that finds it full", () => {
      const pool = createPool({ softReferences, maximumCapacity: 2 });
      for (const value of [1, 2]) pool.free(value);
      pool.resetPeak();
      pool.free(3);
      assert.deepEqual([pool.numFree, pool.peak], [2, 2]);
    });

    it("retains neither an obtained object nor a cleared one", async () => {
      const [emptied, cleared] = [createPool({ softReferences }), createPool({ softReferences })];
      const references = [...freeNewObjects(emptied, 5), ...freeNewObjects(cleared, 5)];
      while (emptied.numFree > 0) emptied.obtain();
      cleared.clear();
      await collectGarbage();
      assert.equal(countLiveReferences(references), 0);
      assert.equal(emptied.numFree + cleared.numFree, 0);
    });
  });
}

describe("SyncPool", () => {
  it("calls a Poolable's own reset, unless the reset option is set", () => {
    const object = {
      resets: 0,
      reset() {
        this.resets++;
      },
    };
    createPool().free(object);
    createPool({ reset() {} }).free(object);
    assert.equal(object.resets, 1);
  });

  it("ignores a reset property that is not a function", () => {
    const pool = createPool();
    pool.free({ reset: true });
    assert.equal(pool.numFree, 1);
  });

  it("does not keep an object whose reset throws", () => {
    const pool = createPool({ reset: throwFailure });
    assert.throws(() => pool.free({}), FAILURE);
    assert.equal(pool.numFree, 0);
  });

  it("respects maximumCapacity when a reset frees other objects", () => {
    const pool = createPool({
      maximumCapacity: 2,
      reset: ({ child }) => child && pool.free(child),
    });
    pool.free({ child: { child: {} } });
    assert.equal(pool.numFree, 2);
  });

  it("frees a lease once, however often it is ended", () => {
    const pool = createPool();
    const lease = pool.lease();
    assert.equal(lease.value.id, 0);
    lease[Symbol.dispose]();
    assert.equal(pool.numFree, 1);
    lease.release();
    assert.equal(pool.numFree, 1);
    assert.throws(() => lease.value, { code: "NOT_BORROWED" });
  });

  it("throws when a lease is released whose object was freed directly", () => {
    const pool = createPool();
    const lease = pool.lease();
    pool.free(lease.value);
    assert.throws(() => lease.release(), ALREADY_FREE);
    assert.equal(pool.numFree, 1);
  });

  it("serializes to its capacity and its free count", () => {
    const pool = createPool({ maximumCapacity: 2 });
    pool.free({ password: "secret" });
    assert.equal(JSON.stringify(pool), '{"maximumCapacity":2,"numFree":1}');
  });

  it("refuses null and undefined", () => {
    for (const nullish of [null, undefined]) {
      assert.throws(() => createPool().free(nullish), { name: "TypeError", message: /'object'/ });
      assert.throws(() => createPool({ create: () => nullish }).obtain(), {
        code: "UNUSABLE_OBJECT",
      });
    }
  });

  it("names an invalid option", () => {
    assert.throws(() => new SyncPool(), { name: "TypeError", message: /'create'/ });
    assert.throws(() => createPool({ reset: 1 }), { name: "TypeError", message: /'reset'/ });
    assert.throws(() => createPool({ maximumCapacity: -1 }), { name: "RangeError" });
    assert.throws(() => createPool({ softReference: true }), /use 'softReferences'/);
  });
});

describe("SyncPool under forced garbage collection", () => {
  it("keeps its free objects by default", async () => {
    const pool = createPool();
    const references = freeNewObjects(pool, 10);
    await collectGarbage();
    pool.clean();
    assert.deepEqual([countLiveReferences(references), pool.numFree], [10, 10]);
  });

  it("lets free objects be collected with softReferences, and counts them until clean", async () => {
    const pool = createPool({ softReferences: true });
    const references = freeNewObjects(pool, 10);
    const lease = pool.lease();
    await collectGarbage();
    assert.equal(countLiveReferences(references), 1);
    assert.equal(lease.value, references[9].deref());
    assert.equal(pool.numFree, 9);
    pool.clean();
    assert.deepEqual([pool.numFree, pool.peak], [0, 10]);
  });

  it("skips collected objects to reach a surviving one", async () => {
    const pool = createPool({ softReferences: true });
    const survivor = {};
    pool.free(survivor);
    freeNewObjects(pool, 50_000);
    await collectGarbage();
    assert.equal(pool.obtain(), survivor);
    assert.equal(pool.numFree, 0);
  });

  it("keeps the survivors in order through clean", async () => {
    const pool = createPool({ softReferences: true });
    const survivors = [{}, {}, {}];
    for (const object of survivors) {
      freeNewObjects(pool, 2);
      pool.free(object);
    }
    await collectGarbage();
    pool.clean();
    assert.equal(pool.numFree, 3);
    for (const object of survivors.toReversed()) assert.equal(pool.obtain(), object);
  });

  it("reuses the capacity of collected objects", async () => {
    const pool = createPool({ softReferences: true, maximumCapacity: 3 });
    freeNewObjects(pool, 3);
    await collectGarbage();
    const newObject = {};
    pool.free(newObject);
    assert.equal(pool.numFree, 1);
    assert.equal(pool.obtain(), newObject);
  });
});
