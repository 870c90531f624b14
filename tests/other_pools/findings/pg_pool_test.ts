import assert from "node:assert/strict";
import { describe, it } from "node:test";
import pg from "pg";
import { createFakePgClient } from "../../../examples/adapters/fake_drivers.ts";
import { createCountingFactory, isPending, requestStorage } from "../fixtures/findings.ts";

describe("pg-pool", () => {
  const createTestPool = (factory) => new pg.Pool({ Client: createFakePgClient(factory), max: 1 });

  it("never settles the waiters at end()", async () => {
    const pool = createTestPool(createCountingFactory()[0]);
    const client = await pool.connect();
    const [waiter, ended] = [pool.connect(), pool.end()];
    client.release();
    await ended;
    assert.equal(await isPending(waiter), true);
  });

  it("lends a replacement to a new borrower, ahead of a waiter", async () => {
    const pool = createTestPool(createCountingFactory()[0]);
    const first = await pool.connect();
    const waiter = pool.connect();
    first.release(true);
    const lateBorrower = await pool.connect();
    assert.equal(await isPending(waiter), true);
    lateBorrower.release();
    (await waiter).release();
    await pool.end();
  });

  it("creates a replacement while a client is ending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = createTestPool(factory);
    (await pool.connect()).release(true);
    (await pool.connect()).release();
    assert.equal(log.created, 2);
    log.finish();
    await pool.end();
  });

  it("resolves end() before its clients have ended", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = createTestPool(factory);
    (await pool.connect()).release();
    assert.deepEqual([await isPending(pool.end()), log.destroyed], [false, [1]]);
    log.finish();
  });

  it("creates a waiter's object in the context of the request that freed the slot", async () => {
    const [factory, log] = createCountingFactory();
    const pool = createTestPool(factory);
    const first = await pool.connect();
    const second = requestStorage.run("waiter", () => pool.connect());
    requestStorage.run("borrower", () => first.release(true));
    (await second).release();
    assert.equal(log.createdIn[1], "borrower");
    await pool.end();
  });
});
