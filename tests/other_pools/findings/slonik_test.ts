import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { createPool } from "slonik";
import { createFakeSlonikDriver } from "../../../examples/adapters/fake_drivers.ts";
import {
  createCountingFactory,
  isPending,
  rejectWithError,
  requestStorage,
  waitUntil,
  withClockOneDayAhead,
} from "../fixtures/findings.ts";

describe("slonik", () => {
  const createTestPool = (factory) =>
    createPool("postgres://", { driverFactory: createFakeSlonikDriver(factory), maxPoolSize: 1 });
  const succeed = () => Promise.resolve();

  it("creates a replacement while a connection is ending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = await createTestPool(factory);
    const failed = assert.rejects(pool.connect(rejectWithError), /down/);
    await waitUntil(() => log.destroyed.length > 0);
    await pool.connect(succeed);
    assert.equal(log.created, 2);
    log.finish();
    await failed.then(() => pool.end());
  });

  it("resolves end() while a connection is still ending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    const pool = await createTestPool(factory);
    const failed = assert.rejects(pool.connect(rejectWithError), /down/);
    await waitUntil(() => log.destroyed.length > 0);
    await pool.end();
    assert.equal(await isPending(failed), true);
    log.finish();
  });

  it("retires a connection when the wall clock is set ahead", async () => {
    const [factory, log] = createCountingFactory();
    const pool = await createTestPool(factory);
    await pool.connect(succeed);
    await withClockOneDayAhead(() => pool.connect(succeed));
    assert.deepEqual(log.destroyed, [1]);
    await pool.end();
  });

  it("creates a waiter's object in the context of the request that freed the slot", async () => {
    const [factory, log] = createCountingFactory();
    const pool = await createTestPool(factory);
    const failAs = (name) => requestStorage.run(name, () => pool.connect(rejectWithError));
    await Promise.allSettled([failAs("borrower"), failAs("waiter")]);
    assert.deepEqual(log.createdIn, ["borrower", "borrower"]);
    await pool.end();
  });

  it("evicts below its minimum, and then connects again", async () => {
    const [factory, log] = createCountingFactory();
    const driverFactory = createFakeSlonikDriver(factory);
    const pool = await createPool("postgres://", {
      driverFactory,
      minPoolSize: 2,
      maxPoolSize: 4,
      idleTimeout: 20,
    });
    await Promise.all([1, 2, 3, 4].map(() => pool.connect(succeed)));
    await waitUntil(() => log.created > 4);
    assert.ok(log.destroyed.length > 2);
    await pool.end();
  });
});
