import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { Pool } from "sequelize-pool";
import {
  captureUnhandledRejection,
  createCountingFactory,
  HOUR,
  isPending,
  NEEDS_UNHANDLED_REJECTIONS,
  rejectWithError,
  requestStorage,
  waitUntil,
  withClockOneDayAhead,
} from "../fixtures/findings.ts";

describe("sequelize-pool", () => {
  const options = { validate: () => true, min: 0, max: 1 };

  it("keeps an object whose validate throws, and lends it to the failed borrow", async () => {
    let checks = 0;
    const validate = () => checks++ > 0 || assert.fail("down");
    const pool = new Pool({ ...createCountingFactory()[0], ...options, max: 2, validate });
    const [first, second] = [await pool.acquire(), await pool.acquire()];
    pool.release(first);
    assert.throws(() => pool.acquire(), /down/);
    assert.equal(pool.available, 1);
    pool.release(second);
    assert.equal(pool.using, 1);
    await pool.destroyAllNow();
  });

  for (const limit of [{ idleTimeoutMillis: 1, reapIntervalMillis: 1 }, { maxUses: 1 }]) {
    it(
      `leaves a failed destroy unhandled: ${Object.keys(limit)[0]}`,
      NEEDS_UNHANDLED_REJECTIONS,
      async () => {
        const pool = new Pool({
          ...createCountingFactory()[0],
          destroy: rejectWithError,
          ...options,
          ...limit,
        });
        const error = await captureUnhandledRejection(async () =>
          pool.release(await pool.acquire())
        );
        assert.equal(error.message, "down");
      },
    );
  }

  it("creates a replacement while destroy is pending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = new Pool({ ...factory, ...options });
    pool.destroy(await pool.acquire());
    assert.equal((await pool.acquire()).id, 2);
    log.finish();
  });

  it("closes while an earlier destroy is pending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = new Pool({ ...factory, ...options });
    const destroying = pool.destroy(await pool.acquire());
    await pool.drain().then(() => pool.destroyAllNow());
    assert.equal(await isPending(destroying), true);
    log.finish();
  });

  it("resolves a second close before the first", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = new Pool({ ...factory, ...options });
    pool.release(await pool.acquire());
    const close = () => pool.drain().then(() => pool.destroyAllNow());
    assert.deepEqual([await isPending(close()), await isPending(close())], [true, false]);
    log.finish();
  });

  it("lends an object twice if validate borrows", async () => {
    let [checks, inner] = [0, undefined];
    const validate = () => (checks++ === 0 && (inner = pool.acquire()), true);
    const pool = new Pool({ ...createCountingFactory()[0], ...options, validate });
    pool.release(await pool.acquire());
    assert.equal(await pool.acquire(), await inner);
  });

  it("evicts when the wall clock is set ahead", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool({
      ...factory,
      ...options,
      idleTimeoutMillis: HOUR,
      reapIntervalMillis: 1,
    });
    pool.release(await pool.acquire());
    await withClockOneDayAhead(() => waitUntil(() => log.destroyed.length > 0));
    assert.deepEqual(log.destroyed, [1]);
    await pool.destroyAllNow();
  });

  it("creates a waiter's object in the context of the request that freed the slot", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool({ ...factory, ...options });
    const first = await pool.acquire();
    const second = requestStorage.run("waiter", () => pool.acquire());
    requestStorage.run("borrower", () => pool.destroy(first));
    pool.release(await second);
    assert.equal(log.createdIn[1], "borrower");
    await pool.destroyAllNow();
  });

  it("shuts down while the destroy of its last active object is pending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = new Pool({ ...factory, validate: () => true, min: 0, max: 1 });
    const object = await pool.acquire();
    const closed = pool.drain().then(() => pool.destroyAllNow());
    const destroyed = pool.destroy(object);
    await closed;
    assert.equal(await isPending(destroyed), true);
    log.finish();
  });
});
