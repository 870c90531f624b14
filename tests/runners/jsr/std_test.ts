// The pools and the kit under Deno's standard library: `deno task test:jsr`. Needs JSR.
import { assertEquals, assertRejects } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { FakeTime } from "@std/testing/time";
import adapter from "../../../examples/adapters/millpond.ts";
import { GenericObjectPool, PoolClosedError } from "../../../mod.ts";
import { definePoolTests } from "../../../testkit/mod.ts";
import { defineFakeTimerTests } from "../fixtures/fake_timer_scenarios.ts";

definePoolTests(adapter, { describe, it });

describe("FakeTime", () => defineFakeTimerTests(it, () => new FakeTime()));

for (const method of ["close", "drain"] as const) {
  Deno.test(`${method}() leaks no op, timer or resource`, {
    sanitizeOps: true,
    sanitizeResources: true,
  }, async () => {
    const pool = new GenericObjectPool({ create: () => Deno.open(import.meta.filename!) }, {
      maxTotal: 2,
      minIdle: 1,
      maxLifetime: 60_000,
      abandoned: { logAbandoned: true },
    });
    const leases = [await pool.lease(), await pool.lease()];
    const waiter = pool.use(() => {});
    const shutdown = pool[method]();
    if (method === "close") await assertRejects(() => waiter, PoolClosedError);
    for (const lease of leases) await lease.release();
    await Promise.allSettled([waiter]);
    await shutdown;
    assertEquals(pool.stats.destroyedCount, 2);
  });
}
