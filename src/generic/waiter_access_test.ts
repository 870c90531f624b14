import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericObjectPool } from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import { flushMicrotasks, trackPromise } from "../../tests/fixtures/pools.ts";
import { WAITER_ACCESS } from "./waiter_access.ts";

/** A pool whose only object is active, with the waiters "a" and "b". */
async function setUp() {
  const clock = new VirtualClock();
  const pool = new GenericObjectPool({ create: () => ({}) }, { clock, maxTotal: 1, maxWait: 100 });
  const access = pool[WAITER_ACCESS];
  const object = await pool.borrowObject();
  const borrows = ["a", "b"].map((tag) => trackPromise(access.borrowTagged(undefined, tag)));
  const detachNext = () => {
    const waiter = access.peekWaiter(object);
    access.detachWaiter(waiter);
    return waiter;
  };
  return { pool, clock, access, object, borrows, detachNext };
}

describe("WaiterAccess", () => {
  it("restores a detached waiter to its position and its deadline", async () => {
    const { pool, clock, access, object, borrows, detachNext } = await setUp();
    const waiters = [detachNext(), detachNext()];
    assert.deepEqual([waiters.map(({ tag }) => tag), pool.numWaiters], [["a", "b"], 0]);
    await clock.advance(60);
    for (const waiter of waiters.reverse()) access.restoreWaiter(waiter);
    await pool.returnObject(object);
    await clock.advance(40);
    assert.deepEqual([borrows[0].value, borrows[1].value.code], [object, "BORROW_TIMEOUT"]);
  });

  it("rejects a waiter that is restored after close", async () => {
    const { pool, access, borrows, detachNext } = await setUp();
    const waiter = detachNext();
    await pool.close();
    access.restoreWaiter(waiter);
    await flushMicrotasks();
    assert.equal(borrows[0].value.code, "POOL_CLOSED");
  });

  it("counts a hand-off as one return and one borrow", async () => {
    const { pool, clock, access, object, detachNext } = await setUp();
    const events = [];
    for (const name of ["return", "borrow"]) {
      pool.on(name, ({ duration }) => events.push([name, duration]));
    }
    await clock.advance(10);
    access.handOff(object, detachNext());
    const { numLeases, borrowedCount, returnedCount } = pool.stats;
    assert.deepEqual([numLeases, borrowedCount, returnedCount], [1, 2, 1]);
    assert.deepEqual(events, [["return", 10], ["borrow", 10]]);
  });

  it("offers no waiter to an object that must retire", async () => {
    const { pool, access, object } = await setUp();
    await pool.invalidateAll();
    assert.equal(access.peekWaiter(object), undefined);
  });

  it("queues a repeated borrow first, also while the pool drains", async () => {
    const { pool, access, object } = await setUp();
    void pool.drain();
    const borrow = access.borrowAgain(undefined, "again");
    await pool.returnObject(object);
    assert.equal(await borrow, object);
  });
});
