import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { GenericObjectPool, StackObjectPool } from "../../mod.ts";
import { CreateContext } from "./create_context.ts";

describe("CreateContext", () => {
  it("reports the first retire() and the first invalidate(), and no retire() after that", () => {
    const cases = [
      [["retire", "retire", "invalidate", "invalidate"], ["retire", "invalidate 2"]],
      [["invalidate", "retire"], ["invalidate 0"]],
    ];
    for (const [methods, expected] of cases) {
      const calls = [];
      const context = new CreateContext(
        { controller: new AbortController() },
        (cause) => calls.push(`invalidate ${cause}`),
        () => calls.push("retire"),
      );
      methods.forEach((method, index) => context[method](index));
      assert.deepEqual(calls, expected);
    }
  });

  for (const Pool of [GenericObjectPool, StackObjectPool]) {
    it(`of a ${Pool.name} rejects a job through the invalidate() of its spread`, async () => {
      const innerFactory = { create: ({ invalidate, host }) => ({ invalidate, host }) };
      const pool = new Pool({
        create: (context) => innerFactory.create({ ...context, host: "a" }),
      });
      const job = pool.run(({ invalidate, host }) => new Promise(() => invalidate(host)));
      await assert.rejects(job, { code: "OBJECT_LOST", cause: "a" });
    });

    it(`of a ${Pool.name} is valid as the options of every borrow, whole or spread`, async () => {
      const inner = new Pool({ create: () => ({}) });
      const pool = new Pool({
        async create(context) {
          for (const options of [context, { ...context, maxWait: 1_000 }]) {
            await inner.returnObject(await inner.borrowObject(options));
            await (await inner.lease(options)).release();
            await inner.use(() => {}, options);
            await inner.run(() => {}, options);
            await Array.fromAsync(await inner.stream(function* () {}, options));
          }
          return Object.keys(context).toSorted();
        },
      });
      assert.deepEqual(await pool.borrowObject(), ["invalidate", "retire", "signal"]);
    });
  }
});
