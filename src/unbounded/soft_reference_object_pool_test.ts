// The behaviour that it shares with the stack pool is tested in unbounded_pools_test.ts.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { PooledSoftReference } from "../contract/pooled_soft_reference.ts";
import {
  collectGarbage,
  countLiveReferences,
  FAILURE,
  formatCounts,
  recordErrors,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { SoftReferenceObjectPool } from "./soft_reference_object_pool.ts";

/** The test sees the pool's objects only through weak references. */
function setUp({ hasDestroyHook = false, ...options } = {}) {
  const [clock, references, destroyed] = [new VirtualClock(), [], []];
  const factory = {
    create() {
      const object = { id: references.length };
      references.push(new WeakRef(object));
      return object;
    },
  };
  if (hasDestroyHook) factory.destroy = ({ id }, _, reason) => destroyed.push(`${id} ${reason}`);
  const pool = new SoftReferenceObjectPool(factory, { clock, ...options });
  return { clock, references, destroyed, factory, pool };
}

async function borrowAndReturn(pool, count) {
  const objects = await Promise.all(Array.from({ length: count }, () => pool.borrowObject()));
  while (objects.length > 0) await pool.returnObject(objects.shift());
}

describe("SoftReferenceObjectPool under forced garbage collection", () => {
  it("holds idle objects for strongFor, then lets them be collected", async () => {
    const { clock, references, pool } = setUp();
    await borrowAndReturn(pool, 20);
    await pool.addObject();
    await clock.advance(999);
    await collectGarbage();
    assert.deepEqual([countLiveReferences(references), formatCounts(pool)], [21, "0/21"]);
    await clock.advance(1);
    await collectGarbage();
    assert.deepEqual([countLiveReferences(references), formatCounts(pool)], [0, "0/0"]);
  });

  it("times each object from its own latest return", async () => {
    const { clock, references, pool } = setUp({ strongFor: 100 });
    await borrowAndReturn(pool, 3);
    await clock.advance(60);
    await borrowAndReturn(pool, 1);
    await clock.advance(99);
    await collectGarbage();
    assert.deepEqual(references.map((reference) => reference.deref()?.id), [
      undefined,
      undefined,
      2,
    ]);
    await clock.advance(1);
    await collectGarbage();
    assert.equal(countLiveReferences(references), 0);
  });

  it("shrinks after a spike although it stays busy", async () => {
    const { clock, pool } = setUp({ strongFor: 100 });
    await borrowAndReturn(pool, 10);
    for (let index = 0; index < 30; index++) {
      await pool.use(() => clock.advance(5));
    }
    await collectGarbage();
    assert.equal(pool.numIdle, 1);
  });

  it("keeps an active object that was held weakly and has no other reference", async () => {
    const { references, pool } = setUp({ strongFor: 0 });
    await borrowAndReturn(pool, 5);
    await pool.borrowObject().then(() => {});
    await collectGarbage();
    assert.deepEqual([countLiveReferences(references), formatCounts(pool)], [1, "1/0"]);
    await pool.returnObject(references.findLast((reference) => reference.deref()).deref());
    assert.equal(formatCounts(pool), "0/1");
  });

  it("skips collected objects to reach a surviving one, and then creates one", async () => {
    const { pool } = setUp({ strongFor: 0 });
    const survivor = await pool.borrowObject();
    await borrowAndReturn(pool, 5);
    // This object is returned after the survivor, so it is above it in the stack.
    const others = pool.borrowObject().then((object) => pool.returnObject(object));
    pool.returnObject(survivor);
    await others;
    await collectGarbage();
    assert.equal(await pool.borrowObject(), survivor);
    assert.deepEqual([await pool.borrowObject(), formatCounts(pool)], [{ id: 6 }, "2/0"]);
  });

  it("clears only the survivors", async () => {
    const { destroyed, factory, pool } = setUp({ strongFor: 0 });
    const errors = recordErrors(pool);
    const survivor = await pool.borrowObject();
    await borrowAndReturn(pool, 5);
    await pool.returnObject(survivor);
    await collectGarbage();
    // The hook is added only now, since an object that has one is never collected.
    factory.destroy = ({ id }) => destroyed.push(id);
    await pool.clear();
    assert.deepEqual([destroyed, errors, formatCounts(pool)], [[survivor.id], [], "0/0"]);
  });

  it("does not retain an object through an ended lease, a signal or a stored record", async () => {
    const { references, factory, pool } = setUp({ strongFor: 0 });
    const { signal } = new AbortController();
    let record;
    factory.activate = (_, pooled) => record = pooled;
    const lease = await pool.lease({ signal, maxWait: 1000 });
    await lease.release();
    await collectGarbage();
    assert.equal(countLiveReferences(references), 0);
    assert.ok(record instanceof PooledSoftReference);
    assert.equal(record.object, undefined);
    assert.throws(() => lease.value, { code: "NOT_BORROWED" });
  });

  it("keeps a primitive, and any object with a strongFor of Infinity", async () => {
    const { clock, pool } = setUp({ strongFor: Infinity });
    const numbers = new SoftReferenceObjectPool({ create: () => 0 }, { strongFor: 0 });
    await Promise.all([pool.addObject(), numbers.addObject()]);
    await collectGarbage();
    assert.deepEqual([pool.numIdle, numbers.numIdle, clock.numTimers], [1, 1, 0]);
    assert.equal(await numbers.borrowObject(), 0);
  });
});

describe("SoftReferenceObjectPool", () => {
  it("has one timer, which is unreferenced and is cancelled by close", async () => {
    const { clock, pool } = setUp();
    assert.equal(clock.numTimers, 0);
    const active = await pool.borrowObject();
    await borrowAndReturn(pool, 10);
    assert.deepEqual([clock.numTimers, clock.keepsAlive], [1, false]);
    await pool.close();
    await pool.returnObject(active);
    assert.equal(clock.numTimers, 0);
  });

  it("reports an error from validate on return, and destroys the object", async () => {
    const { destroyed, factory, pool } = setUp({ hasDestroyHook: true });
    const errors = recordErrors(pool);
    await pool.use(() => factory.validate = throwFailure);
    assert.deepEqual([errors, destroyed], [[{ error: FAILURE, hook: "validate" }], ["0 invalid"]]);
  });

  it("names an invalid argument", () => {
    assert.throws(() => new SoftReferenceObjectPool(), { name: "TypeError", message: /'factory'/ });
    assert.throws(() => setUp({ strongFor: -1 }), { name: "RangeError", message: /'strongFor'/ });
  });
});

describe("SoftReferenceObjectPool with objects that need destruction", () => {
  it("calls destroy at strongFor, for an object or a primitive", async () => {
    const { clock, destroyed, pool } = setUp({ hasDestroyHook: true });
    const descriptors = new SoftReferenceObjectPool({
      create: () => 3,
      destroy: (descriptor) => destroyed.push(descriptor),
    }, { clock });
    await borrowAndReturn(pool, 2);
    await descriptors.addObject();
    await clock.advance(999);
    await collectGarbage();
    assert.deepEqual([destroyed, formatCounts(pool)], [[], "0/2"]);
    await clock.advance(1);
    assert.deepEqual(destroyed, ["0 evicted", "1 evicted", 3]);
    assert.deepEqual([formatCounts(pool), clock.numTimers], ["0/0", 0]);
  });

  it("calls destroy during the return if strongFor is 0", async () => {
    const { destroyed, pool } = setUp({ hasDestroyHook: true, strongFor: 0 });
    await pool.use(() => {});
    assert.deepEqual(destroyed, ["0 evicted"]);
  });

  for (const method of [Symbol.asyncDispose, Symbol.dispose, "close", "terminate"]) {
    it(`calls ${String(method)} at strongFor if there is no destroy hook`, async () => {
      const clock = new VirtualClock();
      let callCount = 0;
      const create = () => ({ [method]: () => callCount++ });
      const pool = new SoftReferenceObjectPool({ create }, { clock });
      await pool.addObject();
      await clock.advance(1000);
      assert.deepEqual([callCount, pool.numIdle], [1, 0]);
    });
  }

  it("allows a destroy hook to borrow the next object that is due", async () => {
    const { clock, factory, pool } = setUp();
    const borrows = [];
    factory.destroy = () => borrows.push(pool.borrowObject());
    await borrowAndReturn(pool, 2);
    await clock.advance(1000);
    assert.deepEqual([await Promise.all(borrows), formatCounts(pool)], [[{ id: 1 }], "1/0"]);
  });
});
