import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import {
  erodingKeyedPool,
  GenericKeyedObjectPool,
  GenericObjectPool,
  proxiedPool,
  SoftReferenceObjectPool,
  StackObjectPool,
  SyncPool,
} from "../../mod.ts";
import { VirtualClock } from "../../testkit/mod.ts";
import { formatFields } from "../util/inspect.ts";

/** The formatter of the runtime's `console.log`. */
const print = (globalThis.Deno ?? globalThis.Bun)?.inspect ?? inspect;
const factory = { create: () => ({ password: "secret" }) };

describe("console.log()", () => {
  it("shows a generic pool's name, state, limit and counts, and each record's state and age", async () => {
    const clock = new VirtualClock();
    const pool = new GenericObjectPool(factory, { name: "db", maxTotal: 4, clock });
    await pool.borrowObject();
    await clock.advance(250);
    assert.equal(
      print(pool),
      'GenericObjectPool { name: "db", state: "open", maxTotal: 4, numActive: 1, numIdle: 0, ' +
        "numWaiters: 0, numTotal: 1 }",
    );
    const record = 'PooledObject { state: "ALLOCATED", age: 250, borrowedCount: 1 }';
    assert.equal(print(pool.listAllObjects()).replace(/\s+/g, " "), `[ ${record} ]`);
    await pool.close();
    assert.match(print(pool), /state: "closed"/);
  });

  it("shows a keyed pool, its views and its decorators, and no key", async () => {
    const pool = new GenericKeyedObjectPool(() => factory);
    await pool.addObject("secret");
    assert.equal(
      print(pool),
      'GenericKeyedObjectPool { state: "open", maxTotal: Infinity, maxTotalPerKey: 8, ' +
        "numActive: 0, numIdle: 1, numWaiters: 0, numTotal: 1 }",
    );
    const counts = "{ numActive: 0, numIdle: 1, closed: false }";
    assert.equal(print(pool.forKey("secret")), `KeyView ${counts}`);
    assert.equal(print(erodingKeyedPool(pool)), `ErodingPool ${counts}`);
    assert.equal(print(proxiedPool(pool.forKey("secret"))), `ProxiedPool ${counts}`);
  });

  it("shows the pools that have no limit", async () => {
    for (const Pool of [StackObjectPool, SoftReferenceObjectPool]) {
      const pool = new Pool(factory);
      await pool.borrowObject();
      assert.equal(print(pool), `${Pool.name} { numActive: 1, numIdle: 0, closed: false }`);
    }
    assert.equal(
      print(new SyncPool(factory)),
      "SyncPool { maximumCapacity: Infinity, numFree: 0 }",
    );
  });

  it("shows the same fields as JSON.stringify()", async () => {
    const clock = new VirtualClock();
    const pool = new GenericObjectPool(factory, { name: "db", clock });
    const keyed = new GenericKeyedObjectPool(() => factory, { maxTotal: 4 });
    const values = [
      pool,
      keyed,
      keyed.forKey("secret"),
      proxiedPool(pool),
      erodingKeyedPool(keyed),
    ];
    values.push(new StackObjectPool(factory), await pool.lease(), ...pool.listAllObjects());
    for (const value of values) {
      const fields = JSON.parse(JSON.stringify(value));
      assert.equal(print(value).replace(/^\w+/, "Name"), formatFields("Name", fields));
    }
  });

  it("shows the state of a lease, and not its object", async () => {
    const pool = new GenericObjectPool(factory);
    for (const lease of [await pool.lease(), new SyncPool(factory).lease()]) {
      assert.equal(print(lease), 'Lease { state: "active" }');
      await lease.release();
      assert.equal(print(lease), 'Lease { state: "ended" }');
    }
    const lost = await pool.lease();
    await pool.invalidateObject(lost.value);
    assert.equal(print(lost), 'Lease { state: "aborted" }');
  });
});
