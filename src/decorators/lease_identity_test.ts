import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  erodingPool,
  proxiedPool,
  SoftReferenceObjectPool,
  StackObjectPool,
  synchronizedPool,
} from "../../mod.ts";
import { flushMicrotasks, formatCounts, trackPromise } from "../../tests/fixtures/pools.ts";

const POOLS = {
  stack: (factory) => new StackObjectPool(factory),
  soft: (factory) => new SoftReferenceObjectPool(factory, { strongFor: Infinity }),
};
const DECORATORS = {
  bare: (pool) => pool,
  eroding: erodingPool,
  synchronized: synchronizedPool,
  proxied: proxiedPool,
  "all three": (pool) => erodingPool(proxiedPool(synchronizedPool(pool))),
};

for (const [kind, createPool] of Object.entries(POOLS)) {
  for (const [form, decorate] of Object.entries(DECORATORS)) {
    const values = /proxied|all/.test(form) ? [{}] : [{}, 3];

    describe(`A lease of a ${kind} pool, ${form}`, () => {
      for (const leaseMethod of ["release", "invalidate"]) {
        it(`does not ${leaseMethod} a later lease of the same value`, async () => {
          for (const value of values) {
            for (const method of ["returnObject", "invalidateObject"]) {
              for (const target of ["inner", "outer"]) {
                const inner = createPool({ create: () => value });
                const pool = decorate(inner);
                const stale = await pool.lease();
                if (target === "inner") await inner[method](value);
                else await pool[method](stale.value);
                const next = await pool.lease();
                await stale[leaseMethod]();
                assert.equal(formatCounts(pool), "1/0");
                await next.release();
                assert.equal(formatCounts(pool), "0/1");
              }
            }
          }
        });
      }

      it("does not end a later borrowObject lease when its use callback ends", async () => {
        for (const value of values) {
          const pool = decorate(createPool({ create: () => value }));
          await pool.use(async (object) => {
            await pool.invalidateObject(object);
            await pool.borrowObject();
          });
          assert.equal(formatCounts(pool), "1/0");
        }
      });
    });
  }

  describe(`A proxied ${kind} pool`, () => {
    it("ends the proxy of a lease whose inner lease has already ended", async () => {
      const value = { open: true };
      const inner = createPool({ create: () => value });
      const lease = await proxiedPool(inner).lease();
      const proxy = lease.value;
      await inner.invalidateObject(value);
      await lease.release();
      assert.throws(() => proxy.open, { code: "NOT_BORROWED" });
    });
  });
}

describe("A lease of a synchronized pool whose lock is held", () => {
  async function setUpWithLockHeld() {
    const gate = Promise.withResolvers();
    // The second create holds the lock until the gate resolves, and then fails.
    const values = [3, gate.promise.then(() => null), 3];
    const inner = new StackObjectPool({ create: () => values.shift() });
    const pool = synchronizedPool(inner);
    const stale = await pool.lease();
    trackPromise(pool.addObject());
    return { gate, inner, pool, stale };
  }

  it("has no effect after an invalidation that waits for the lock", async () => {
    const { gate, pool, stale } = await setUpWithLockHeld();
    const calls = [pool.invalidateObject(3), pool.lease(), stale.release()];
    gate.resolve();
    await Promise.all(calls);
    assert.equal(formatCounts(pool), "1/0");
  });

  it("has no effect if the inner lease ends while its release waits for the lock", async () => {
    const { gate, inner, pool, stale } = await setUpWithLockHeld();
    const calls = [pool.lease(), stale.release(), inner.invalidateObject(3)];
    gate.resolve();
    await Promise.all(calls);
    assert.equal(formatCounts(pool), "1/0");
  });

  it("lets the inner pool reject a second return", async () => {
    const { gate, pool } = await setUpWithLockHeld();
    const returns = [trackPromise(pool.returnObject(3)), trackPromise(pool.returnObject(3))];
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual(returns.map(({ value }) => value?.code), [undefined, "NOT_BORROWED"]);
    assert.equal(formatCounts(pool), "0/1");
  });
});

describe("A lease of a subclass", () => {
  it("calls the overridden methods, even if they lend a different value", async () => {
    class Boxing extends StackObjectPool {
      async borrowObject() {
        return { boxed: await super.borrowObject() };
      }
      returnObject({ boxed }) {
        return super.returnObject(boxed);
      }
    }
    const pool = new Boxing({ create: () => 3 });
    assert.deepEqual(await pool.use((box) => box), { boxed: 3 });
    assert.equal(formatCounts(pool), "0/1");
  });
});
