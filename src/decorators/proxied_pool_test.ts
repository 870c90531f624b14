import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { describe, it } from "node:test";
import { inspect } from "node:util";
import { Worker as NodeWorker } from "node:worker_threads";
import {
  collectGarbage,
  createCustomPool,
  FAILURE,
  flushMicrotasks,
  formatCounts,
  throwFailure,
} from "../../tests/fixtures/pools.ts";
import { VirtualClock } from "../../testkit/virtual_clock.ts";
import { GenericObjectPool } from "../generic/generic_object_pool.ts";
import { SoftReferenceObjectPool } from "../unbounded/soft_reference_object_pool.ts";
import { StackObjectPool } from "../unbounded/stack_object_pool.ts";
import { proxiedPool } from "./proxied_pool.ts";

const NOT_BORROWED = { code: "NOT_BORROWED" };

class Counter {
  #count = 0;
  get count() {
    return this.#count;
  }
  set count(value) {
    this.#count = value;
  }
  get self() {
    return this;
  }
  add() {
    this.#count++;
    return this;
  }
  connect() {
    return Promise.resolve(this);
  }
  equals(other) {
    return this.#count === other.#count;
  }
}

async function borrowProxy(object) {
  const pool = proxiedPool(new StackObjectPool({ create: () => object }));
  const proxy = await pool.borrowObject();
  return { pool, proxy, returnProxy: () => pool.returnObject(proxy) };
}

describe("The proxy of a lease", () => {
  it("works on private fields and accessors, and reflects its object", async () => {
    const { proxy } = await borrowProxy(new Counter());
    proxy.count = 5;
    assert.equal(proxy.add().add().count, 7);
    assert.equal(proxy.equals(proxy), true);
    assert.ok(proxy instanceof Counter && "add" in proxy);
    assert.equal(proxy.constructor, Counter);
    assert.equal(proxy.add, proxy.add);
  });

  it("works on a Map, a typed array and an array", async () => {
    const { proxy: map } = await borrowProxy(new Map([["a", 1]]));
    assert.deepEqual([[...map.set("b", 2)], map.size], [[["a", 1], ["b", 2]], 2]);
    const { proxy: bytes } = await borrowProxy(new Uint8Array(2));
    bytes.fill(3)[0] = 1;
    assert.deepEqual([...bytes], [1, 3]);
    const { proxy: list } = await borrowProxy([1]);
    list.push(2);
    assert.deepEqual([JSON.stringify(list), Object.keys(list)], ["[1,2]", ["0", "1"]]);
  });

  it("works on a Worker", async () => {
    const isWebWorker = typeof Worker === "function";
    const source = "self.onmessage = ({ data }) => postMessage(data * 2)";
    const worker = isWebWorker
      ? new Worker(URL.createObjectURL(new Blob([source], { type: "text/javascript" })), {
        type: "module",
      })
      : new NodeWorker(
        "const port = require('node:worker_threads').parentPort;" +
          "port.on('message', (data) => port.postMessage(data * 2))",
        { eval: true },
      );
    try {
      const { proxy, returnProxy } = await borrowProxy(worker);
      const reply = new Promise((resolve) =>
        isWebWorker ? proxy.onmessage = ({ data }) => resolve(data) : proxy.once("message", resolve)
      );
      proxy.postMessage(21);
      assert.equal(await reply, 42);
      await returnProxy();
      assert.throws(() => proxy.terminate(), NOT_BORROWED);
    } finally {
      await worker.terminate();
    }
  });

  it("works on a frozen object, a function and a class", async () => {
    const { proxy: frozen } = await borrowProxy(Object.freeze({ id: 1, query: () => "rows" }));
    assert.deepEqual([frozen.query(), Object.keys(frozen)], ["rows", ["id", "query"]]);
    assert.throws(() => frozen.id = 2, TypeError);
    const sql = await borrowProxy(Object.assign((text) => `ran ${text}`, { end: () => "ended" }));
    assert.deepEqual([sql.proxy("it"), sql.proxy.end()], ["ran it", "ended"]);
    await sql.returnProxy();
    assert.throws(() => sql.proxy("it"), NOT_BORROWED);
    assert.equal(new (await borrowProxy(Counter)).proxy().add().count, 1);
  });

  it("forwards structural changes, but cannot be frozen", async () => {
    const object = { old: 1 };
    const { proxy } = await borrowProxy(object);
    delete proxy.old;
    Object.defineProperty(proxy, "added", { value: 2, enumerable: true });
    Object.setPrototypeOf(proxy, null);
    assert.throws(() => Object.defineProperty(proxy, "fixed", { configurable: false }), TypeError);
    assert.throws(() => Object.freeze(proxy), TypeError);
    assert.deepEqual(object, { __proto__: null, added: 2 });
    assert.deepEqual([Object.hasOwn(proxy, "fixed"), Object.isExtensible(object)], [false, true]);
  });

  it("does not wrap errors, or promises with extra members", async () => {
    class Query extends Promise {}
    const results = [Query.resolve(), Object.assign(Promise.resolve(), { cancel() {} })];
    const { proxy } = await borrowProxy({ throwFailure, getResult: (index) => results[index] });
    assert.throws(() => proxy.throwFailure(), (error) => error === FAILURE);
    results.forEach((result, index) => assert.equal(proxy.getResult(index), result));
  });

  it("does not subscribe to a promise that the caller ignores", async () => {
    const rejected = Promise.reject(FAILURE);
    rejected.catch(() => {});
    // A subscriber reads `constructor` to create its derived promise, so that counts them.
    let subscriberCount = 0;
    Object.defineProperty(rejected, "constructor", { get: () => (subscriberCount++, Promise) });
    const { proxy } = await borrowProxy({ query: () => rejected });
    const result = proxy.query();
    await flushMicrotasks();
    assert.equal(subscriberCount, 0);
    assert.ok(result instanceof Promise);
    assert.equal(await result.finally(() => {}).catch((error) => error), FAILURE);
    assert.ok(subscriberCount > 0);
  });

  it("replaces the object in a promise with the proxy, however that is read", async () => {
    const inner = new StackObjectPool({ create: () => new Counter() });
    const proxy = await proxiedPool(proxiedPool(inner)).borrowObject();
    const promise = proxy.connect();
    const reads = [promise, promise.then(), promise.catch(throwFailure), promise.finally(() => {})];
    for (const value of await Promise.all(reads)) assert.ok(value === proxy);
  });

  it("throws after the return, as does every value that was read from it", async () => {
    const counter = Object.assign(new Counter(), { own() {} });
    const { pool, proxy, returnProxy } = await borrowProxy(counter);
    const { add, self } = proxy;
    const [chained, awaited, bound] = [add(), await proxy.connect(), proxy.add.bind(proxy)];
    const described = Object.getOwnPropertyDescriptor(proxy, "own").value;
    await returnProxy();
    const next = await pool.borrowObject();
    const uses = [
      add,
      bound,
      described,
      () => self.count,
      () => chained.count,
      () => awaited.count,
      () => proxy.count = 9,
      () => "count" in proxy,
      () => delete proxy.own,
      () => Object.keys(proxy),
    ];
    for (const use of uses) assert.throws(use, NOT_BORROWED);
    assert.equal(next.count, 1);
  });

  it("stores the original method when its guard is assigned back", async () => {
    const object = { assigned: () => 1, defined: () => 2 };
    const originals = { ...object };
    const { pool, proxy, returnProxy } = await borrowProxy(object);
    const [assigned, defined] = [proxy.assigned, Object.getOwnPropertyDescriptor(proxy, "defined")];
    proxy.assigned = proxy.defined = throwFailure;
    proxy.assigned = assigned;
    Object.defineProperty(proxy, "defined", defined);
    await returnProxy();
    assert.deepEqual(object, originals);
    assert.deepEqual(await pool.use((next) => [next.assigned(), next.defined()]), [1, 2]);
  });

  it("can remove a listener that is one of the object's own methods", async () => {
    const emitter = Object.assign(new EventEmitter(), { onData() {} });
    emitter.on("data", emitter.onData);
    const { proxy } = await borrowProxy(emitter);
    assert.equal(proxy.off("data", proxy.onData).listenerCount("data"), 0);
  });

  it("prints as its object, and then as ended", async () => {
    for (const object of [new Map([["a", 1]]), [1, 2], function query() {}]) {
      const { proxy, returnProxy } = await borrowProxy(object);
      assert.equal(inspect(proxy), inspect(object));
      await returnProxy();
      assert.equal(inspect(proxy), "[ended lease]");
    }
  });

  it("can be the result of use", async () => {
    const pool = proxiedPool(createCustomPool(() => new Counter()));
    const escaped = await pool.use((counter) => counter.add());
    assert.throws(() => escaped.count, NOT_BORROWED);
  });

  it("does not retain an idle object after the return", async () => {
    const inner = new SoftReferenceObjectPool({ create: () => new Counter() }, { strongFor: 0 });
    const ended = await proxiedPool(inner).use((counter) => counter.add());
    await collectGarbage();
    assert.equal(inner.numIdle, 0);
    assert.throws(() => ended.count, NOT_BORROWED);
  });
});

describe("A proxied pool", () => {
  it("records each call, read and write, and a bare object, but no ended proxy", async () => {
    let useCount = 0;
    const inner = Object.assign(createCustomPool(() => new Counter()), {
      recordUse: () => useCount++,
    });
    const pool = proxiedPool(inner);
    const proxy = await pool.borrowObject();
    assert.equal(useCount, 0);
    proxy.count = proxy.add().count;
    assert.equal(useCount, 3);
    await pool.returnObject(proxy);
    pool.recordUse(proxy);
    assert.equal(useCount, 3);
    pool.recordUse(await inner.borrowObject());
    assert.equal(useCount, 4);
  });

  it("does not let a stale proxy end the next borrower's lease", async () => {
    const { pool, proxy, returnProxy } = await borrowProxy(new Counter());
    await returnProxy();
    const next = await pool.borrowObject();
    await assert.rejects(pool.returnObject(proxy), NOT_BORROWED);
    await assert.rejects(pool.invalidateObject(proxy), NOT_BORROWED);
    assert.deepEqual([next.add().count, formatCounts(pool)], [1, "1/0"]);
  });

  it("ignores a proxy once it has been invalidated", async () => {
    const { pool, proxy, returnProxy } = await borrowProxy({});
    await pool.invalidateObject(proxy);
    await pool.invalidateObject(proxy);
    await returnProxy();
    assert.throws(() => proxy.id, NOT_BORROWED);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("lets the bare object be invalidated, but not returned", async () => {
    const object = {};
    const { pool, returnProxy } = await borrowProxy(object);
    await assert.rejects(pool.returnObject(object), NOT_BORROWED);
    await returnProxy();
    await pool.invalidateObject(object);
    assert.equal(formatCounts(pool), "0/0");
  });

  it("ends a lease whose bare object is invalidated", async () => {
    const object = new Counter();
    const { pool, proxy, returnProxy } = await borrowProxy(object);
    await pool.invalidateObject(object);
    assert.throws(() => proxy.add(), NOT_BORROWED);
    await returnProxy();
    assert.equal(formatCounts(pool), "0/0");
  });

  it("ends a lease whose bare object is invalidated on a custom pool", async () => {
    const object = new Counter();
    const pool = proxiedPool(createCustomPool(() => object));
    const lease = await pool.lease();
    const proxy = lease.value;
    await pool.invalidateObject(object);
    assert.throws(() => proxy.add(), NOT_BORROWED);
    await lease.release();
    assert.deepEqual([lease.signal.reason.code, formatCounts(pool)], ["OBJECT_LOST", "0/0"]);
  });

  it("rejects the proxy of another pool, and an object that inherits from a proxy", async () => {
    const [{ pool, proxy }, other] = [await borrowProxy({}), await borrowProxy({})];
    for (const value of [other.proxy, Object.create(proxy), new Proxy({}, { get: () => ({}) })]) {
      await assert.rejects(pool.returnObject(value), NOT_BORROWED);
    }
    assert.deepEqual([pool, other.pool].map(formatCounts), ["1/0", "1/0"]);
  });

  it("rejects for a primitive, and returns it to the inner pool", async () => {
    const pool = proxiedPool(createCustomPool(() => 7));
    await assert.rejects(pool.borrowObject(), { name: "TypeError", message: /a number/ });
    assert.equal(formatCounts(pool), "0/1");
  });
});

describe("The proxy of a revoked lease", () => {
  const REVOCATIONS = {
    "the object's invalidate": ({ object }) => object.invalidate(FAILURE),
    "invalidateObject on the inner pool": ({ inner, object }) => inner.invalidateObject(object),
    "invalidateObject with the proxy": ({ pool, proxy }) => pool.invalidateObject(proxy),
    "removal as abandoned": ({ clock }) => clock.advance(200),
    "a drain that times out": ({ inner, clock }) =>
      Promise.allSettled([inner.drain({ timeout: 1 }), clock.advance(1)]),
  };

  for (const [cause, revoke] of Object.entries(REVOCATIONS)) {
    it(`works in abort listeners and then throws, after ${cause}`, async () => {
      for (const decorate of [proxiedPool, (pool) => proxiedPool(proxiedPool(pool))]) {
        const [clock, object] = [new VirtualClock(), new Counter()];
        const create = ({ invalidate }) => Object.assign(object, { invalidate });
        const inner = new GenericObjectPool({ create }, {
          clock,
          abandoned: { removeAbandonedOnMaintenance: true, removeAbandonedTimeout: 100 },
          timeBetweenEvictionRuns: 10,
        });
        const pool = decorate(inner);
        const lease = await pool.lease();
        const proxy = lease.value;
        const { add } = proxy;
        lease.signal.addEventListener("abort", () => proxy.add());
        await revoke({ clock, inner, pool, object, proxy });
        assert.deepEqual([lease.signal.reason.code, object.count], ["OBJECT_LOST", 1]);
        for (const use of [add, () => proxy.count]) assert.throws(use, NOT_BORROWED);
        await pool.returnObject(proxy);
        assert.equal(formatCounts(pool), "0/0");
      }
    });
  }

  it("throws if it came from borrowObject, and so has no owner to notify", async () => {
    const object = new Counter();
    const inner = new StackObjectPool({ create: () => object });
    const proxy = await proxiedPool(inner).borrowObject();
    await inner.invalidateObject(object);
    assert.throws(() => proxy.add(), NOT_BORROWED);
  });
});
