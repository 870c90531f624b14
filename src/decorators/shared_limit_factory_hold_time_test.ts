import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  GenericKeyedObjectPool,
  GenericObjectPool,
  sharedLimitFactory,
  StackObjectPool,
  synchronizedPooledFactory,
} from "../../mod.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { formatCounts, recordErrors, trackPromise } from "../../tests/fixtures/pools.ts";
import { Semaphore } from "./fixtures/semaphore.ts";

const POOLS = {
  "a plain pool": (factory, clock) => new GenericObjectPool(factory, { clock }),
  "a keyed pool": (factory, clock) => new GenericKeyedObjectPool(() => factory, { clock }),
  "a stack pool": (factory, clock) => new StackObjectPool(factory, { clock }),
  "a pool with a synchronized factory": (factory, clock) =>
    new GenericObjectPool(synchronizedPooledFactory(factory), { clock }),
};

for (const [name, createPool] of Object.entries(POOLS)) {
  /** Each call of `startProcess` creates a pool that competes for the same single permit. */
  const setUp = (options) => {
    const clock = new VirtualClock();
    const semaphore = new Semaphore(clock, 1);
    const startProcess = () => {
      const factory = { create: () => ({}) };
      const limited = sharedLimitFactory(factory, semaphore.newPermit, { clock, ...options });
      const inner = createPool(limited, clock);
      return { pool: inner.forKey?.("key") ?? inner, errors: recordErrors(inner) };
    };
    return { clock, semaphore, startProcess };
  };

  describe(`The maxHoldTime of sharedLimitFactory() in ${name}`, () => {
    it("passes an idle process's permit to another after 54 to 60 s by default", async () => {
      const { clock, startProcess } = setUp();
      const [first, second] = [startProcess(), startProcess()];
      await first.pool.use(() => {});
      assert.equal(clock.keepsAlive, false);
      await clock.advance(53_990);
      const borrow = trackPromise(second.pool.borrowObject());
      await clock.advance(9);
      assert.equal(borrow.state, "pending");
      await clock.advance(6_020);
      assert.deepEqual([borrow.state, formatCounts(first.pool), first.errors], [
        "resolved",
        "0/0",
        [],
      ]);
    });

    it("lets a lease finish, and releases the permit on its return", async () => {
      const { clock, semaphore, startProcess } = setUp({ maxHoldTime: 100 });
      const { pool, errors } = startProcess();
      const lease = await pool.lease();
      await clock.advance(1000);
      assert.deepEqual([lease.signal.aborted, semaphore.heldPermits.size], [false, 1]);
      await lease.release();
      await clock.advance(0);
      assert.deepEqual([formatCounts(pool), semaphore.heldPermits.size, errors], ["0/0", 0, []]);
    });

    it("never retires an object if it is Infinity", async () => {
      const { clock, startProcess } = setUp({ maxHoldTime: Infinity });
      const { pool } = startProcess();
      await pool.addObject();
      await clock.advance(600_000);
      assert.equal(formatCounts(pool), "0/1");
    });
  });
}
