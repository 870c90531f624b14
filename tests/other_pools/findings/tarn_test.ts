import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { Pool } from "tarn";
import {
  createCountingFactory,
  createGate,
  HOUR,
  isPending,
  waitUntil,
  withClockOneDayAhead,
} from "../fixtures/findings.ts";

describe("tarn", () => {
  const limits = { min: 0, max: 1, acquireTimeoutMillis: 200, createTimeoutMillis: 400 };

  it("leaves a borrow on a closed pool to time out", async () => {
    const pool = new Pool({ ...createCountingFactory()[0], ...limits });
    await pool.destroy();
    await assert.rejects(pool.acquire().promise, /timed out/);
  });

  it("destroys an object twice if two closes overlap", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool({ ...factory, ...limits });
    pool.release(await pool.acquire().promise);
    await Promise.all([pool.destroy(), pool.destroy()]);
    assert.deepEqual(log.destroyed, [1, 1]);
  });

  it("creates a replacement while destroy is pending", async () => {
    const [factory, log] = createCountingFactory({ gated: true });
    let valid = true;
    const validate = ({ id }) => valid || id > 1;
    const pool = new Pool({ ...factory, validate, min: 0, max: 1 });
    pool.release(await pool.acquire().promise);
    valid = false;
    const second = await pool.acquire().promise;
    assert.deepEqual([second.id, log.destroyed], [2, [1]]);
    pool.release(second);
    log.finish();
    await pool.destroy();
  });

  it("never lends 0", async () => {
    const pool = new Pool({ create: () => Promise.resolve(0), destroy() {}, ...limits });
    await assert.rejects(pool.acquire().promise, /timed out/);
    await pool.destroy();
  });

  it("makes successive borrowers wait for one hung create", async () => {
    const hung = [];
    const create = () => new Promise((_, reject) => hung.push(reject));
    const pool = new Pool({ create, destroy() {}, min: 0, max: 4, acquireTimeoutMillis: 5 });
    for (let i = 0; i < 3; i++) await assert.rejects(pool.acquire().promise, /timed out/);
    assert.equal(hung.length, 1);
    hung[0](new Error("down"));
    await pool.destroy();
  });

  it("does not start eviction for an object whose borrower has timed out", async () => {
    const [factory, log] = createCountingFactory();
    const created = createGate();
    const create = () => created.opened.then(factory.create);
    const timeouts = { acquireTimeoutMillis: 5, idleTimeoutMillis: 1, reapIntervalMillis: 1 };
    const pool = new Pool({ ...factory, create, min: 0, max: 1, ...timeouts });
    let isReaping = false;
    pool.on("startReaping", () => isReaping = true);
    await assert.rejects(pool.acquire().promise, /timed out/);
    created.open();
    await waitUntil(() => pool.numFree() === 1);
    assert.deepEqual([isReaping, log.destroyed], [false, []]);
    await pool.destroy();
  });

  it("evicts when the wall clock is set ahead", async () => {
    const [factory, log] = createCountingFactory();
    const pool = new Pool({
      ...factory,
      ...limits,
      idleTimeoutMillis: HOUR,
      reapIntervalMillis: 1,
    });
    pool.release(await pool.acquire().promise);
    await withClockOneDayAhead(() => waitUntil(() => log.destroyed.length > 0));
    assert.deepEqual(log.destroyed, [1]);
    await pool.destroy();
  });

  it("leaks an object whose acquire is aborted just as its validation ends", async () => {
    const lost = [];
    for (let microtaskCount = 0; microtaskCount < 12; microtaskCount++) {
      const [checking, checked] = [createGate(), createGate()];
      const validate = () => (checking.open(), checked.opened);
      const pool = new Pool({ ...createCountingFactory()[0], validate, min: 0, max: 1 });
      const pending = pool.acquire();
      const outcome = pending.promise.catch(() => undefined);
      await checking.opened;
      checked.open(true);
      for (let index = 0; index < microtaskCount; index++) await undefined;
      pending.abort();
      const object = await outcome;
      await isPending(outcome);
      if (object === undefined && pool.numUsed() === 1) lost.push(microtaskCount);
      // The pool closes only after the leaked object is released.
      for (const { resource } of [...pool.used]) pool.release(resource);
      await pool.destroy();
    }
    assert.notDeepEqual(lost, []);
  });
});
