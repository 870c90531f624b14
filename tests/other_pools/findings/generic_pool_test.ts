import { createPool } from "generic-pool";
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  captureUnhandledRejection,
  createCountingFactory,
  createGate,
  HOUR,
  isPending,
  NEEDS_UNHANDLED_REJECTIONS,
  rejectWithError,
  requestStorage,
  waitUntil,
  withClockOneDayAhead,
} from "../fixtures/findings.ts";

describe("generic-pool", () => {
  for (const hook of ["create", "validate"]) {
    it(`retries a failed ${hook} without letting a timer run`, async () => {
      const [factory] = createCountingFactory();
      const workingHooks = { ...factory, validate: () => Promise.resolve(true) };
      const failingHooks = { create: rejectWithError, validate: () => Promise.resolve(false) };
      let [attempts, fired] = [0, false];
      const failRepeatedly = () => (++attempts < 5000 ? failingHooks : workingHooks)[hook]();
      const pool = createPool({ ...workingHooks, [hook]: failRepeatedly }, { testOnBorrow: true });
      const timer = setTimeout(() => fired = true);
      await pool.acquire();
      clearTimeout(timer);
      assert.deepEqual([attempts, fired], [5000, false]);
    });
  }

  it("hangs the borrower when validate rejects", NEEDS_UNHANDLED_REJECTIONS, async () => {
    const pool = createPool({ ...createCountingFactory()[0], validate: rejectWithError }, {
      testOnBorrow: true,
    });
    let borrow;
    assert.equal(
      (await captureUnhandledRejection(() => void (borrow = pool.acquire()))).message,
      "down",
    );
    assert.equal(await isPending(borrow), true);
  });

  it("shuts down without destroying an object that is being validated for a timed-out borrower", async () => {
    const [factory, log] = createCountingFactory();
    const checked = createGate();
    const validate = () => checked.opened.then(() => true);
    const pool = createPool({ ...factory, validate }, {
      testOnBorrow: true,
      acquireTimeoutMillis: 5,
    });
    await assert.rejects(pool.acquire(), /timed out/);
    await pool.drain().then(() => pool.clear());
    checked.open();
    await waitUntil(() => pool.available === 1);
    assert.deepEqual([log.created, log.destroyed], [1, []]);
  });

  it("still counts what clear destroyed", async () => {
    const pool = createPool(createCountingFactory()[0]);
    await pool.release(await pool.acquire());
    await pool.drain().then(() => pool.clear());
    assert.equal(pool.available, 1);
  });

  it("destroys an object again at a second shutdown", async () => {
    const [factory, log] = createCountingFactory();
    const pool = createPool(factory);
    await pool.release(await pool.acquire());
    await pool.drain().then(() => pool.clear());
    await pool.drain().then(() => pool.clear());
    assert.deepEqual(log.destroyed, [1, 1]);
  });

  it("creates a replacement while destroy is pending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = createPool(factory, { max: 1 });
    pool.destroy(await pool.acquire());
    assert.equal((await pool.acquire()).id, 2);
    log.finish();
  });

  it("makes successive borrowers wait for one hung create", async () => {
    let creates = 0;
    const create = () => (creates++, new Promise(() => {}));
    const pool = createPool({ create, destroy() {} }, { max: 4, acquireTimeoutMillis: 1 });
    for (let i = 0; i < 3; i++) await assert.rejects(pool.acquire(), /timed out/);
    assert.equal(creates, 1);
  });

  it("exceeds max if create borrows", async () => {
    const [factory, log] = createCountingFactory();
    let inner;
    const create = () => {
      const created = factory.create();
      if (log.created === 1) inner = pool.acquire();
      return created;
    };
    const pool = createPool({ ...factory, create }, { max: 1 });
    await Promise.all([pool.acquire(), inner]);
    assert.equal(pool.borrowed, 2);
  });

  it("evicts when the wall clock is set ahead", async () => {
    const [factory, log] = createCountingFactory();
    const pool = createPool(factory, { idleTimeoutMillis: HOUR, evictionRunIntervalMillis: 1 });
    await pool.release(await pool.acquire());
    await withClockOneDayAhead(() => waitUntil(() => log.destroyed.length > 0));
    assert.deepEqual(log.destroyed, [1]);
    await pool.drain();
  });

  it("creates a waiter's object in the context of the request that freed the slot", async () => {
    const [factory, log] = createCountingFactory();
    const pool = createPool(factory, { max: 1 });
    const first = await pool.acquire();
    const second = requestStorage.run("waiter", () => pool.acquire());
    requestStorage.run("borrower", () => pool.destroy(first));
    await pool.release(await second);
    assert.equal(log.createdIn[1], "borrower");
    await pool.drain();
  });
});
