import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { Buffer } from "node:buffer";
import { after, describe, it } from "node:test";
import { createPool, toModuleUrl } from "./fixtures/pools.ts";

describe("WorkerPool.call()", () => {
  const pool = createPool();
  after(() => pool.drain());

  /** Asserts that a call rejects, and that the pool still has its first thread. */
  async function assertRejects(promise, expected) {
    await assert.rejects(promise, expected);
    assert.equal(await pool.call("add", [1, 2]), 3);
    assert.deepEqual([pool.stats.createdCount, pool.numActive], [1, 0]);
  }

  it("passes each argument, and returns the result", async () => {
    const args = [1, "two", undefined, null, 5n, new Map([[1, new Date(0)]]), [[7]]];
    assert.deepEqual(await pool.call("listArguments", args), args);
    assert.deepEqual(await pool.call("listArguments"), []);
  });

  it("reads the 'args' array when it is called", async () => {
    const args = [0];
    const calls = [1, 2, 3].map((value) => (args[0] = value, pool.call("echo", args)));
    assert.deepEqual(await Promise.all(calls), [1, 2, 3]);
  });

  it("resumes each caller in its own async context", async () => {
    const storage = new AsyncLocalStorage();
    const getStore = (id) =>
      storage.run(id, () => pool.call("echo", [id]).then(() => storage.getStore()));
    assert.deepEqual(await Promise.all([1, 2, 3].map(getStore)), [1, 2, 3]);
  });

  it("transfers the objects in 'transfer' and in this.transfer()", async () => {
    const bytes = new Uint8Array([1, 2, 3]);
    const result = await pool.call("reverseBytes", [bytes], { transfer: [bytes.buffer] });
    assert.deepEqual([...result], [3, 2, 1]);
    assert.equal(bytes.byteLength, 0);
    assert.equal(await pool.call("getLastByteLength"), 0);
  });

  it("accepts the 'buffer' of a small Buffer as a transfer, in both directions", async () => {
    const bytes = Buffer.from("ab");
    const transfer = [bytes.buffer, bytes.buffer];
    assert.deepEqual([...await pool.call("echo", [bytes], { transfer })], [97, 98]);
    assert.deepEqual([...await pool.call("encodeText", ["ab"])], [97, 98]);
  });

  it("rejects a typed array as a transfer, and names its 'buffer'", async () => {
    const bytes = new Uint8Array(1);
    const expected = { name: "TypeError", message: /pass its 'buffer'/ };
    await assertRejects(pool.call("echo", [bytes], { transfer: [bytes] }), expected);
    await assertRejects(pool.call("encodeText", ["ab", true]), expected);
  });

  it("keeps the class and code of an error from another realm", async () => {
    await assertRejects(
      pool.call("throwInNewContext"),
      (error) => error instanceof TypeError && error.code === "VM",
    );
  });

  it("keeps the class, name, code, cause, stack and own properties of an error", async () => {
    await assertRejects(pool.call("throwDetailed"), (error) => {
      assert.ok(error instanceof RangeError);
      assert.deepEqual([error.name, error.message, error.code], [
        "QuotaError",
        "Over quota",
        "QUOTA",
      ]);
      assert.deepEqual([error.cause.message, error.cause.code], ["Disk full", "ENOSPC"]);
      assert.deepEqual(error.limits, { bytes: 10n });
      assert.equal(error.self, error);
      assert.deepEqual(Object.keys(error).sort(), ["code", "limits", "name", "self"]);
      assert.match(error.stack, /throwDetailed.*tasks\.ts:\d+/);
      assert.doesNotMatch(error.stack, /data:/);
      return true;
    });
  });

  it("keeps the errors of an AggregateError, and the name of a DOMException", async () => {
    await assertRejects(
      pool.call("rejectAll"),
      (error) => error instanceof AggregateError && error.errors[0] instanceof TypeError,
    );
    await assertRejects(
      pool.call("throwDomException"),
      (error) => error instanceof DOMException && error.name === "AbortError",
    );
  });

  it("rejects with a thrown value that is not an error", async () => {
    for (const value of ["text", undefined, { status: 404 }]) {
      assert.deepEqual(await pool.call("throwValue", [value]).catch((error) => [error]), [value]);
    }
  });

  for (
    const [subject, name, args] of [
      ["its arguments", "echo", [() => {}]],
      ["its arguments", "echo", [Symbol()]],
      ["its arguments", "echo", [new URL("file:///")]],
      ["its result", "returnFunction", []],
      ["its result", "returnResponse", []],
      ["the value that it threw", "throwFunction", []],
    ]
  ) {
    it(`fails one call if ${subject} cannot be cloned: ${name}(${typeof args[0]})`, async () => {
      await assertRejects(pool.call(name, args), {
        name: "DataCloneError",
        message: new RegExp(`^Cannot call task "${name}" as ${subject} cannot be cloned: `),
      });
    });
  }

  it("fails one call if 'transfer' has an object that is not transferable", async () => {
    await assertRejects(pool.call("echo", [1], { transfer: [{}] }), /transfer|clone/i);
  });

  for (const name of ["subtract", "notAFunction", "toString", "__proto__"]) {
    it(`rejects the task name "${name}", and lists the tasks`, async () => {
      await assertRejects(pool.call(name, []), {
        name: "TypeError",
        message: new RegExp(`task "${name}" .* no such function: the tasks are .*getThreadId`),
      });
    });
  }

  it("asks for named exports if the module has only a default object", async () => {
    await using pool = createPool({}, toModuleUrl("export default { add() {} }"));
    await assert.rejects(pool.call("add"), /make each task a named export/);
  });

  it("rejects a generator, and names 'stream'", async () => {
    await assertRejects(pool.call("countTo", [1]), { name: "TypeError", message: /use 'stream'/ });
  });

  for (
    const [args, message] of [
      [[1, []], /'name' must be a string/],
      [["add", 1, 2], /'args' must be an array/],
      [["add", [], { timeout: 0 }], /'timeout' must be a positive/],
      [["add", [], { transfer: new ArrayBuffer(1) }], /'transfer' must be an array/],
      [["add", [], { transferList: [] }], /'transferList' is not an option: use 'transfer'/],
      [["add", [], AbortSignal.abort()], /pass { signal }/],
    ]
  ) {
    it(`rejects invalid input with ${message}`, () => assertRejects(pool.call(...args), message));
  }
});

describe("WorkerPool's 'keepOnError'", () => {
  it("replaces the thread after an error that it does not accept", async () => {
    await using pool = createPool({ jobDefaults: { keepOnError: (error) => error !== "fatal" } });
    const threadId = await pool.call("getThreadId");
    await assert.rejects(pool.call("throwValue", ["harmless"]));
    assert.equal(await pool.call("getThreadId"), threadId);
    await assert.rejects(pool.call("throwValue", ["fatal"]));
    assert.notEqual(await pool.call("getThreadId"), threadId);
  });
});
