import { Pool } from "lightning-pool";
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  createCountingFactory,
  HOUR,
  isPending,
  requestStorage,
  waitUntil,
  withClockOneDayAhead,
} from "../fixtures/findings.ts";

describe("lightning-pool", () => {
  it("exceeds max to maintain minIdle", async () => {
    const pool = new Pool(createCountingFactory()[0], { max: 2, minIdle: 2 });
    const objects = [await pool.acquire(), await pool.acquire()];
    await waitUntil(() => pool.creating === 0 && pool.size > 2);
    assert.equal(pool.size, 4);
    for (const object of objects) pool.release(object);
    await pool.closeAsync();
  });

  for (const hook of ["create", "validate"]) {
    it(`never settles a borrow that is in ${hook} at close`, async () => {
      const pool = new Pool({ ...createCountingFactory()[0], validate: () => Promise.resolve() });
      if (hook === "validate") await pool.releaseAsync(await pool.acquire());
      const borrow = pool.acquire();
      await pool.closeAsync();
      assert.equal(await isPending(borrow), true);
    });
  }

  it("creates a replacement while destroy is pending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = new Pool(factory, { max: 1 });
    pool.destroy(await pool.acquire());
    const second = await pool.acquire();
    assert.equal(second.id, 2);
    log.finish();
    pool.release(second);
    await pool.closeAsync();
  });

  it("lends undefined for 0", async () => {
    const pool = new Pool({ create: () => Promise.resolve(0), destroy() {} });
    assert.equal(await pool.acquire(), undefined);
    await pool.closeAsync();
  });

  it("evicts when the wall clock is set ahead", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool(factory, { idleTimeoutMillis: HOUR, houseKeepInterval: 1 });
    await pool.releaseAsync(await pool.acquire());
    await withClockOneDayAhead(() => waitUntil(() => log.destroyed.length > 0));
    assert.deepEqual(log.destroyed, [1]);
    await pool.closeAsync();
  });

  it("creates a waiter's object in the context of the request that freed the slot", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool(factory, { max: 1 });
    const first = await pool.acquire();
    const second = requestStorage.run("waiter", () => pool.acquire());
    requestStorage.run("borrower", () => pool.destroy(first));
    pool.release(await second);
    assert.equal(log.createdIn[1], "borrower");
    await pool.closeAsync();
  });

  it("refills in the context of a request", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool(factory, { minIdle: 2 });
    const object = await requestStorage.run("first", () => pool.acquire());
    await waitUntil(() => pool.available === 2);
    assert.deepEqual(log.createdIn, ["first", "first", "first"]);
    pool.release(object);
    await pool.closeAsync();
  });

  it("destroys an object twice for two concurrent destroy calls", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool(factory, { max: 1 });
    const object = await pool.acquire();
    await Promise.all([pool.destroyAsync(object), pool.destroyAsync(object)]);
    assert.deepEqual(log.destroyed, [1, 1]);
    await pool.closeAsync();
  });
});
