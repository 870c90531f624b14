import { blockInHook } from "../harness/blocking.ts";
import {
  borrowObject,
  drainPool,
  enqueueBorrow,
  expectCleanShutdown,
  expectDestroyed,
  expectFinished,
  expectFullCapacity,
  expectHookCall,
  expectRejected,
  expectResolved,
  expectSettled,
  fillIdle,
  openExhausted,
  waitForHeldHook,
} from "../harness/steps.ts";
import { assertRule, skipForDesign } from "../harness/test_result.ts";
import {
  closeWithHeldDestroy,
  defineCloseDuringRules,
  expectCloseAwaitsDestroy,
  expectNoTimers,
  HISTORIES,
  startClosing,
  useAndClose,
} from "./support/close.ts";
import { defineRule, defineTimedRule, filterSupported, type Rule } from "./support/rule.ts";

export const CLOSE_RULES: readonly Rule[] = [
  defineRule({
    id: "close.unused",
    level: "must",
    needs: ["close"],
    title: "A pool that was never used can be closed",
    harm: "A process that fails at startup cannot exit.",
    async run(t) {
      await t.open();
      await expectResolved(t, t.pool.close());
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.idle",
    level: "must",
    needs: ["close", "destroy"],
    title: "Close destroys every idle object exactly once",
    harm: "Open connections keep the process alive, and stay open on the server.",
    async run(t) {
      await t.open();
      await fillIdle(t, t.size);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.waits-for-destroy",
    level: "should",
    needs: ["close", "destroy"],
    title: "Close resolves only when the idle objects have been destroyed",
    harm: "The process exits while connections are still flushing.",
    async run(t) {
      await closeWithHeldDestroy(t);
      await expectCloseAwaitsDestroy(t);
    },
  }),
  defineTimedRule({
    id: "close.waits-for-earlier",
    level: "should",
    needs: ["close", "destroy", ["invalidate", "minEvictableIdleTime"]],
    title: "Close waits for a destroy that an eviction or an invalidate started",
    harm: "The process exits while a connection is still flushing.",
    variants: (features) => filterSupported(features, ["invalidate", "minEvictableIdleTime"]),
    async run(t, cause) {
      const lease = await openExhausted(t, cause === "invalidate" ? {} : { [cause]: t.timeLimit });
      t.factory.always("destroy", "hold");
      t.pool[cause === "invalidate" ? cause : "return"](lease);
      await waitForHeldHook(t, "destroy");
      await startClosing(t);
      await expectCloseAwaitsDestroy(t);
    },
  }),
  defineTimedRule({
    id: "close.waits-for-late",
    level: "should",
    needs: ["close", "destroy"],
    title: "A close that waits for a lease also waits for the destroy of that object",
    harm: "The process exits while the connection of its last request is still flushing.",
    variants: (features) => ["return", ...filterSupported(features, ["invalidate"])] as const,
    async run(t, verb) {
      const lease = await openExhausted(t);
      const closing = t.pool.close();
      await t.elapse(t.timeLimit / 4);
      if (closing.state !== "pending") return;
      t.factory.always("destroy", "hold");
      t.pool[verb](lease);
      await waitForHeldHook(t, "destroy");
      // `close` can poll for the end of the lease.
      await t.elapse(t.timeLimit / 2);
      assertRule(
        closing.state === "pending",
        "close waited for a lease, but not for the destroy of its object",
      );
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.twice-waits",
    level: "should",
    needs: ["close", "destroy"],
    title: "A second close waits for the first, and resolves",
    harm: "The second shutdown handler fails, or exits while connections are still closing.",
    async run(t) {
      await closeWithHeldDestroy(t);
      const second = t.pool.close();
      await t.settle();
      assertRule(
        second.state === "pending",
        "The second close settled before destroy had finished",
      );
      t.factory.release();
      await expectFinished(t, second);
    },
  }),
  defineRule({
    id: "close.destroy-fails",
    level: "must",
    needs: ["close", "destroy"],
    title: "Close continues after a destroy that fails",
    harm: "One broken connection leaves the others open, or hangs the shutdown.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      await fillIdle(t, 3);
      t.factory.next("destroy", "throw", "reject");
      await expectSettled(t, t.pool.close());
      await expectDestroyed(t, t.checker.entries, "the pool is closed");
    },
  }),
  defineRule({
    id: "close.loans",
    level: "must",
    needs: ["close"],
    title:
      "An active object is destroyed when it is returned after close, or with closeEndsLoans by close",
    harm: "A shutdown interrupts requests in flight, or leaks their connections.",
    async run(t) {
      await t.open();
      const [, second] = [await borrowObject(t), await borrowObject(t)];
      await fillIdle(t, 1);
      t.pool.close();
      await t.elapse(t.timeLimit);
      if (t.has("closeEndsLoans")) {
        await expectDestroyed(t, t.checker.entries, "the pool has closeEndsLoans");
      }
      if (t.has("invalidate")) t.pool.invalidate(second);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.late-return",
    level: "should",
    needs: ["close"],
    title: "A return after close does not reject",
    harm: "Requests that finish during a shutdown fail in their finally blocks.",
    async run(t) {
      const lease = await openExhausted(t);
      t.pool.close();
      await t.settle();
      await expectResolved(t, t.pool.return(lease));
    },
  }),
  defineRule({
    id: "close.waiters",
    level: "must",
    needs: ["queue", "close"],
    title: "Waiters are rejected, or served before close resolves",
    harm: "Requests hang during a shutdown, or start on a closed pool.",
    async run(t) {
      await openExhausted(t);
      const waiters = [await enqueueBorrow(t), await enqueueBorrow(t)];
      const closing = t.pool.close();
      await t.settle();
      if (closing.state !== "pending") {
        for (const waiter of waiters) await expectRejected(t, waiter, "close has finished");
      }
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.refuses",
    level: "must",
    needs: ["close"],
    title:
      "A closed pool rejects a borrow and creates no object for it, unless it declares reopens",
    harm: "A late request hangs, or reopens a pool that is never closed again.",
    async run(t) {
      await useAndClose(t);
      if (t.has("reopens")) return expectFullCapacity(t);
      const createdCount = t.checker.entries.length;
      await expectRejected(t, t.pool.borrow(), "the pool is closed");
      await t.settle();
      assertRule(
        t.checker.entries.length === createdCount,
        "The pool created an object after it had closed",
      );
    },
  }),
  defineRule({
    id: "close.refuses-meanwhile",
    level: "must",
    needs: ["close"],
    title: "A pool that is closing rejects a new borrower",
    harm: "Under steady traffic, a shutdown never ends.",
    async run(t) {
      if (t.has("reopens")) throw skipForDesign("reopens");
      await t.open({ maxTotal: 3 });
      await borrowObject(t);
      await fillIdle(t, 1);
      t.factory.always("destroy", "hold");
      t.pool.close();
      await t.settle();
      const lateBorrow = t.pool.borrow();
      await t.settle();
      await drainPool(t);
      await expectRejected(t, lateBorrow, "close had been called");
    },
  }),
  defineRule({
    id: "close.rejects-not-throws",
    level: "should",
    needs: ["close"],
    title: "A borrow on a closed pool rejects, and does not throw",
    harm: "The error escapes a caller's catch handler.",
    async run(t) {
      // A pool whose borrow is synchronous has no promise to reject.
      const { isAsync: borrowsAsync } = await useAndClose(t);
      const { isAsync, state } = t.pool.borrow();
      assertRule(
        !borrowsAsync || isAsync || state !== "rejected",
        "borrowObject threw synchronously",
      );
    },
  }),
  defineRule({
    id: "close.add",
    level: "must",
    needs: ["add", "close"],
    title: "An add during or after close leaks no object",
    harm: "A warm-up task that outlives the pool leaks connections.",
    async run(t) {
      t.factory.next("create", "hold");
      await t.open();
      t.pool.add();
      await waitForHeldHook(t, "create");
      t.pool.close();
      await t.settle();
      await expectCleanShutdown(t);
      if (t.has("reopens")) return;
      t.pool.add();
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.same-tick",
    level: "must",
    needs: ["close"],
    title: "A close in the same tick as a borrow and a return leaks no object",
    harm: "The shutdown misses an object that is moving between two of the pool's lists.",
    async run(t) {
      await t.open({ maxTotal: 3 });
      const lease = await borrowObject(t);
      await fillIdle(t, 1);
      t.pool.borrow();
      t.pool.borrow();
      t.pool.return(lease);
      t.pool.close();
      await expectCleanShutdown(t);
    },
  }),
  ...(["create", "activate", "validate", "passivate", "destroy"] as const).flatMap(
    defineCloseDuringRules,
  ),
  defineRule({
    id: "close.during-back-off",
    level: "must",
    needs: ["close"],
    title: "A close during the backoff after a failed create leaks no object",
    harm: "A retry that fires after the shutdown opens a connection that is never closed.",
    async run(t) {
      t.factory.next("create", "reject");
      await t.open();
      t.pool.borrow();
      await expectHookCall(t, "create", ({ error }) => error !== undefined);
      await t.settle();
      t.pool.close();
      await expectCleanShutdown(t);
      await t.tryWaitUntil(() => t.time.timers.length === 0);
      await expectCleanShutdown(t);
    },
  }),
  defineRule({
    id: "close.twice",
    level: "must",
    needs: ["close"],
    title: "A second close settles, and destroys no object twice",
    harm: "Two shutdown handlers deadlock, or close a file descriptor that has been reused.",
    async run(t) {
      await t.open();
      await fillIdle(t, 2);
      t.factory.always("destroy", "hold");
      t.pool.close();
      t.pool.close();
      await t.settle();
      await expectCleanShutdown(t);
      await expectSettled(t, t.pool.close());
    },
  }),
  defineRule({
    id: "close.lets-exit",
    level: "must",
    needs: ["close"],
    title: "A closed pool leaves no timer that repeats or keeps the process alive",
    harm: "The process does not exit, or every closed pool stays in memory.",
    variants: () => HISTORIES,
    async run(t, history) {
      await expectNoTimers(t, history, ({ keepAlive, repeats }) => keepAlive || repeats);
      for (let fired = 0; await t.time.advanceToNextTimer(Infinity); fired++) {
        assertRule(fired < 100, "A timer of the closed pool reschedules itself indefinitely");
      }
    },
  }),
  defineRule({
    id: "close.no-timers",
    level: "should",
    needs: ["close"],
    title: "A closed pool leaves no pending timer",
    harm: "Test runners report a leak, and the pool stays in memory until the timer fires.",
    variants: () => HISTORIES,
    run: (t, history) => expectNoTimers(t, history, () => true),
  }),
  defineRule({
    id: "close.hung-create",
    level: "should",
    needs: ["close"],
    title: "A close that waits for a create aborts the signal that it passed to that create",
    harm: "The shutdown waits for a connection attempt that only the pool can end.",
    async run(t) {
      const { call: { signal } } = await blockInHook(t, "create");
      const closing = t.pool.close();
      const ended = () => signal?.aborted !== false || closing.state !== "pending";
      await t.waitUntil(ended, "close waits for a create whose signal it has not aborted");
    },
  }),
];
