import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { KINDS, setUp, startJob, trackPromise } from "../../tests/fixtures/jobs.ts";

const LEAK_HINT = "no lease ended during the wait, which indicates a leak, nested borrows or " +
  "leases longer than 'maxWait'";

for (const kind of [...KINDS, "a proxied pool"]) {
  describe(`A borrow that times out on ${kind}`, () => {
    async function getTimeoutMessage(hold) {
      const { pool, clock } = setUp(kind, { maxTotal: 2, maxWait: 100 });
      await pool.borrowObject();
      await hold(pool);
      const borrow = trackPromise(pool.borrowObject());
      await clock.advance(100);
      return borrow.value.message;
    }

    it("mentions a job with no 'timeout' if one holds a lease", async () => {
      assert.match(
        await getTimeoutMessage(startJob),
        new RegExp(`${LEAK_HINT}.* job with no 'timeout'`),
      );
    });

    it("mentions no job for any other lease", async () => {
      for (const hold of [(pool) => pool.lease(), (pool) => startJob(pool, { timeout: 500 })]) {
        assert.match(await getTimeoutMessage(hold), new RegExp(`${LEAK_HINT}$`));
      }
    });
  });
}
