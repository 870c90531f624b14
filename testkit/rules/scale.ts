import { LARGE_COUNT, LoadRunner, MEDIUM_COUNT } from "../harness/load_runner.ts";
import type { Borrow, Lease } from "../harness/pool_client.ts";
import {
  createSignalOptions,
  DISCARD_CAUSES,
  expectBorrowed,
  expectCleanShutdown,
  expectCorrectCounts,
  expectFullCapacity,
  expectProgress,
  expectRejected,
  openExhausted,
  repeat,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import {
  assertRule,
  isProgrammingError,
  LEAK,
  quoteError,
  RuleFailure,
} from "../harness/test_result.ts";
import {
  defineFakeTimeRule,
  defineRule,
  defineTimedRule,
  filterSupported,
  type Rule,
} from "./support/rule.ts";

/** The queue depth for each of `runs`. The default total just exceeds 16,384. */
const WAITERS_PER_RUN = 330;

/** The number of leases of one object for each of `runs`. The default total just exceeds 65,536. */
const USES_PER_RUN = 1320;

/** Whether a borrow was rejected by a queue limit, not a programming error or a stack overflow. */
function isQueueLimitError({ error }: Borrow): boolean {
  return !isProgrammingError(error) && !(error instanceof RangeError);
}

/** Ends the only lease, and checks that the first waiter gets the object. */
async function serveOne(t: TestContext, load: LoadRunner): Promise<void> {
  const { pool } = t;
  const first = pool.firstWaiter!;
  pool.return(pool.leases[0]!);
  const hasLease = () => pool.leases.length > 0;
  await load.waitUntil(
    hasLease,
    () => expectProgress(t, hasLease, (duration) => `${first.name} was not served ${duration}`),
  );
  const { name } = pool.leases[0]!;
  assertRule(!t.has("fair") || name === first.name, `${name} was served before ${first.name}`);
}

/**
 * Fills the queue to `depth` and drains it. Serving during the fill makes a ring buffer grow while
 * it is wrapped.
 */
async function fillAndDrainQueue(t: TestContext, load: LoadRunner, depth: number): Promise<void> {
  const { pool } = t;
  for (let count = 1; count < depth * 1.17; count++) {
    // A pool that scans its queue in each step needs most of the budget to drain it.
    if (count > LARGE_COUNT * 1.17 && !load.hasTime(2 * load.spent)) {
      load.stopAt(pool.waiters.length, depth);
      break;
    }
    pool.borrow();
    await load.yieldToEventLoop();
    if (count % 7 === 0) await serveOne(t, load);
  }
  await t.settle();
  await expectCorrectCounts(t);
  while (pool.firstWaiter !== undefined) await serveOne(t, load);
  const broken = pool.borrows.find((borrow) =>
    borrow.state === "rejected" && !isQueueLimitError(borrow)
  );
  if (broken !== undefined) await expectBorrowed(t, broken);
}

/** Cancels two large batches of waiters, and checks that a later waiter is served. */
async function expectRecoveryAfterCancellations(
  t: TestContext,
  lease: Lease,
  cancelAll: (batch: Borrow[]) => unknown,
): Promise<void> {
  t.checker.addCondition("scale");
  t.allowHighLoad();
  for (const size of [MEDIUM_COUNT, LARGE_COUNT]) {
    const batch = repeat(size, () => t.pool.borrow(t.has("signal") ? createSignalOptions() : {}));
    await t.elapse(1);
    await cancelAll(batch);
    for (const borrow of batch) await expectRejected(t, borrow, "it timed out or was aborted");
  }
  const remaining = t.pool.borrow();
  t.pool.return(lease);
  await expectBorrowed(t, remaining);
  await expectFullCapacity(t);
}

/** Exhausts a pool, and enqueues `LARGE_COUNT` waiters. */
async function enqueueManyWaiters(t: TestContext): Promise<LoadRunner> {
  await openExhausted(t);
  const load = new LoadRunner(t);
  while (t.pool.borrows.length <= LARGE_COUNT) {
    t.pool.borrow();
    await load.yieldToEventLoop();
  }
  await t.settle();
  return load;
}

/** Borrows `size` objects, and returns them all. */
async function fillAndEmpty(t: TestContext, load: LoadRunner, size: number): Promise<void> {
  for (let leases = 0; load.shouldContinue(leases, size); leases++) await load.borrowObject();
  await expectCorrectCounts(t);
  for (const lease of t.pool.leases) await load.waitForEnd(t.pool.return(lease));
  await expectCorrectCounts(t);
}

/** Discards objects sequentially through `cause`. With `"destroy"`, every `destroy` also fails. */
async function churnObjects(
  t: TestContext,
  cause: typeof DISCARD_CAUSES[number] | "activate" | "destroy",
  objects: number,
): Promise<void> {
  let lease = await openExhausted(t);
  const load = new LoadRunner(t);
  if (cause === "destroy") t.factory.always(cause, "reject");
  const discardCause = cause === "destroy" ? DISCARD_CAUSES.find((name) => t.has(name))! : cause;
  for (let count = 0; load.shouldContinue(count, objects); count++) {
    if (discardCause !== "invalidate") t.factory.next(discardCause, "refuse");
    await load.waitForEnd(t.pool[discardCause === "invalidate" ? discardCause : "return"](lease));
    const borrow = await load.waitForEnd(t.pool.borrow());
    // A pool can reject the borrower whose object failed a hook.
    lease = borrow.state === "resolved" ? borrow as Lease : await load.borrowObject();
  }
  await expectFullCapacity(t);
}

/** Fails `create` for successive borrowers, until the pool backs off. */
async function simulateOutage(t: TestContext): Promise<void> {
  t.factory.always("create", "reject");
  await t.open({ maxTotal: 1 });
  const load = new LoadRunner(t);
  for (
    let count = 0;
    load.shouldContinue(count, MEDIUM_COUNT) && t.pool.waiters.length === 0;
    count++
  ) {
    const borrow = t.pool.borrow();
    await load.waitUntil(() => borrow.state !== "pending", () => t.settle());
  }
  await expectFullCapacity(t);
}

export const SCALE_RULES: readonly Rule[] = [
  defineRule({
    id: "scale.uses",
    level: "must",
    needs: [],
    title: "The pool works correctly after 66,000 leases of one object",
    harm: "A counter overflows, or a generation number wraps, minutes after each deployment.",
    async run(t, _, { runs }) {
      await openExhausted(t);
      const load = new LoadRunner(t);
      const maxUses = Math.min(Math.max(runs * USES_PER_RUN, LARGE_COUNT), 500_000);
      for (let leases = 1; load.shouldContinue(leases, maxUses); leases++) {
        if (leases % 200 === 0) t.pruneHistory();
        await load.waitForEnd(t.pool.return(t.pool.leases[0]!));
        await load.borrowObject();
      }
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "scale.queue",
    level: "must",
    needs: ["queue"],
    title: "All of 16,500 waiters are served, and in order if the pool is fair",
    harm: "In the first large spike, requests are dropped from the queue and never settle.",
    async run(t, _, { runs }) {
      await openExhausted(t);
      const load = new LoadRunner(t);
      // A short queue that never empties makes a sequence number or a ring buffer index wrap.
      for (let count = 0; load.shouldContinue(count, LARGE_COUNT); count++) {
        repeat(2 - t.pool.waiters.length, () => t.pool.borrow());
        await serveOne(t, load);
      }
      // The shallow queue produces a short trace for a fault at 256, and the deep one reuses the
      // buffer.
      await fillAndDrainQueue(t, load, MEDIUM_COUNT);
      await fillAndDrainQueue(
        t,
        load,
        Math.min(Math.max(runs * WAITERS_PER_RUN, LARGE_COUNT), 100_000),
      );
      await expectFullCapacity(t);
    },
  }),
  defineRule({
    id: "scale.waits",
    level: "should",
    needs: ["queue"],
    title: "1,100 borrowers can wait, if the adapter disables any queue limit",
    harm: "An unconfigured queue limit rejects requests in the first large spike.",
    async run(t) {
      await enqueueManyWaiters(t);
      const rejected = t.pool.borrows.find(({ state }) => state === "rejected");
      assertRule(
        rejected === undefined,
        `${rejected?.name} did not wait: ${quoteError(rejected?.error)}`,
      );
    },
  }),
  defineRule({
    id: "scale.objects",
    level: "must",
    needs: ["maxTotal"],
    title: "A pool of 1,100 objects lends each to one borrower, and destroys each",
    harm: "A bit mask or an 8-bit index makes a large pool lend one object twice, or leak some.",
    async run(t) {
      const load = new LoadRunner(t);
      await t.open({ maxTotal: LARGE_COUNT, maxTotalOverKeys: LARGE_COUNT });
      for (let round = 0; round < 2; round++) await fillAndEmpty(t, load, LARGE_COUNT);
      await expectCleanShutdown(t);
    },
  }),
  defineFakeTimeRule({
    id: "scale.evictions",
    level: "must",
    needs: ["maxTotal", "minEvictableIdleTime", "destroy"],
    title: "The pool evicts 300 idle objects, and can then create 300 more",
    harm: "After a large spike, some connections are never closed, or their slots never freed.",
    async run(t) {
      const load = new LoadRunner(t);
      await t.open({
        maxTotal: MEDIUM_COUNT,
        maxTotalOverKeys: MEDIUM_COUNT,
        minEvictableIdleTime: t.timeLimit,
      });
      await t.runSetup(() => fillAndEmpty(t, load, MEDIUM_COUNT));
      // Sweeps can be infrequent, and evict only a few objects each.
      for (let remaining; (remaining = t.checker.getLive().length) > 0;) {
        await t.elapse(t.timeLimit * 120);
        if (t.checker.getLive().length < remaining) continue;
        throw new RuleFailure(`${remaining} idle objects were never evicted`, LEAK);
      }
      await expectCorrectCounts(t);
      await fillAndEmpty(t, load, MEDIUM_COUNT);
    },
  }),
  defineRule({
    id: "scale.churn",
    level: "must",
    needs: [DISCARD_CAUSES],
    title: "The pool works correctly after 1,100 objects have been created and destroyed",
    harm: "An id wraps, or capacity leaks slowly as objects are replaced.",
    run: (t) => churnObjects(t, DISCARD_CAUSES.find((name) => t.has(name))!, LARGE_COUNT),
  }),
  defineFakeTimeRule({
    id: "scale.failures",
    level: "must",
    needs: [],
    title: "The pool works correctly after 300 failures of a hook",
    harm: "A failure count overflows in a long outage, and the pool never recovers.",
    variants: (features) =>
      [
        "create",
        ...filterSupported(features, ["activate", "validate", "passivate"]),
        ...filterSupported(features, DISCARD_CAUSES).length > 0
          ? filterSupported(features, ["destroy"])
          : [],
      ] as const,
    run: (t, hook) => hook === "create" ? simulateOutage(t) : churnObjects(t, hook, MEDIUM_COUNT),
  }),
  defineRule({
    id: "scale.close",
    level: "must",
    needs: ["queue", "close"],
    title: "Close settles each of 1,100 waiters",
    harm: "A shutdown in an overload leaves requests hanging, or overflows the stack.",
    async run(t) {
      const load = await t.runSetup(() => enqueueManyWaiters(t));
      const { pool } = t;
      pool.close();
      const hasProgressed = () => pool.leases.length > 0 || pool.firstWaiter === undefined;
      while (pool.firstWaiter !== undefined) {
        for (const lease of pool.leases) pool.return(lease);
        await load.waitUntil(
          hasProgressed,
          () =>
            expectProgress(
              t,
              hasProgressed,
              (duration) => `${pool.firstWaiter!.name} did not settle ${duration}`,
            ),
        );
      }
      await expectCleanShutdown(t);
    },
  }),
  defineTimedRule({
    id: "scale.timeouts",
    level: "must",
    needs: ["maxWait", "queue"],
    title: "The pool works correctly after 1,400 waiters have timed out",
    harm: "Stale queue entries of timed-out waiters block the pool after an overload has ended.",
    async run(t) {
      await expectRecoveryAfterCancellations(
        t,
        await openExhausted(t, { maxWait: t.timeLimit }),
        () => t.elapse(t.timeLimit),
      );
    },
  }),
  defineRule({
    id: "scale.aborts",
    level: "must",
    needs: ["signal", "queue"],
    title: "The pool works correctly after 1,400 waiters have aborted",
    harm: "Stale queue entries of cancelled requests block the pool.",
    variants: () => ["oldest first", "newest first"] as const,
    async run(t, order) {
      await expectRecoveryAfterCancellations(t, await openExhausted(t), (batch) => {
        for (const one of order === "oldest first" ? batch : batch.reverse()) t.pool.abort(one);
      });
    },
  }),
];
