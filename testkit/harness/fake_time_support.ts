import { awaitAll } from "./await_all.ts";
import type { ResolvedAdapter } from "./features.ts";
import { borrowObject, fillIdle, waitForHeldHook } from "./steps.ts";
import { TestContext } from "./test_context.ts";
import { assertRule } from "./test_result.ts";

export const TIME_LIMITS = ["maxWait", "minEvictableIdleTime", "maxLifetime"] as const;

export type TimeLimit = typeof TIME_LIMITS[number];

/** The skip reason of a rule that needs fake time. */
export const NO_FAKE_TIME_SUPPORT =
  "The pool's time limits do not use the global timers and clocks";

/** A time limit that cannot elapse in real time during a probe. */
const LIMIT_MS = 5000;

/** Long enough for a sweep with a fixed interval. */
const WAIT_MS = 60_000;

/** Checks that the limit `name` takes effect when only fake time elapses. */
async function assertFollowsFakeTime(t: TestContext, name: TimeLimit): Promise<void> {
  assertRule(t.time.isFake, "this runtime cannot attribute a timer to a pool");
  const hasQueue = t.has("queue");
  if (name === "maxWait" && !hasQueue) t.factory.always("create", "hold");
  await t.open({ maxTotal: 1, [name]: LIMIT_MS });
  if (name === "maxWait") {
    if (hasQueue) await borrowObject(t);
    const waiter = t.pool.borrow();
    if (!hasQueue) await waitForHeldHook(t, "create");
    await t.elapse(WAIT_MS);
    assertRule(waiter.state === "rejected", "the waiter did not time out");
  } else {
    const [entry] = await fillIdle(t, 1);
    await t.elapse(WAIT_MS);
    assertRule(
      entry!.destroyedAt !== undefined || (await borrowObject(t)).entry !== entry,
      "the object was not retired",
    );
  }
}

const cache = new WeakMap<ResolvedAdapter, Promise<boolean>>();

/**
 * Whether every time limit of a pool follows fake time. A pool that uses `node:timers`, for
 * example, does not, and would pass a fake-time rule without being tested.
 */
export function supportsFakeTime(adapter: ResolvedAdapter): Promise<boolean> {
  if (!cache.has(adapter)) {
    const probes = TIME_LIMITS.filter((name) => adapter.features.has(name))
      .map((name) =>
        TestContext.run(
          adapter,
          { hangTimeout: 300, useFakeTime: true },
          (t) => assertFollowsFakeTime(t, name),
        )
      );
    cache.set(
      adapter,
      awaitAll(probes).then((all) => all.every(({ status }) => status === "passed")),
    );
  }
  return cache.get(adapter)!;
}
