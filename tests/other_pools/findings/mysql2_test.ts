import { createPool } from "mysql2/promise";
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { FakeMysqlStream } from "../../../examples/adapters/fake_drivers.ts";
import { createCountingFactory, isPending, requestStorage } from "../fixtures/findings.ts";

describe("mysql2", () => {
  const createTestPool = (factory) =>
    createPool({ stream: () => new FakeMysqlStream(factory), connectionLimit: 1 });

  it("lends a replacement to a new borrower, ahead of a waiter", async () => {
    const pool = createTestPool(createCountingFactory()[0]);
    const first = await pool.getConnection();
    const waiter = pool.getConnection();
    first.destroy();
    const lateBorrower = await pool.getConnection();
    assert.equal(await isPending(waiter), true);
    lateBorrower.release();
    (await waiter).release();
    await pool.end();
  });

  it("creates a waiter's object in the context of the request that freed the slot", async () => {
    const [factory, log] = createCountingFactory();
    const pool = createTestPool(factory);
    const first = await pool.getConnection();
    const second = requestStorage.run("waiter", () => pool.getConnection());
    requestStorage.run("borrower", () => first.destroy());
    (await second).release();
    assert.equal(log.createdIn[1], "borrower");
    await pool.end();
  });

  it("lets a stale handle end a later lease", async () => {
    const pool = createTestPool(createCountingFactory()[0]);
    const old = await pool.getConnection();
    old.release();
    const second = await pool.getConnection();
    old.release();
    assert.equal((await pool.getConnection()).connection, second.connection);
    await pool.end();
  });
});
