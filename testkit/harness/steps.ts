// The steps of which rules consist. Each fails the rule if the pool does not behave as expected.

import type { HookName } from "../../src/contract/factory.ts";
import type { HookCall } from "../scripted_factory.ts";
import type { Limits } from "./config.ts";
import { isSync } from "./features.ts";
import type { Entry } from "./invariant_checker.ts";
import type { Borrow, BorrowOptions, Call, Lease } from "./pool_client.ts";
import type { TestContext } from "./test_context.ts";
import {
  assertRule,
  describeError,
  HANG,
  LEAK,
  MISCOUNT,
  quoteError,
  RuleFailure,
  skipForDesign,
} from "./test_result.ts";

export function repeat<T>(count: number, create: () => T): T[] {
  return Array.from({ length: count }, create);
}

export function createSignalOptions(): { controller: AbortController } {
  return { controller: new AbortController() };
}

/** Waits for `condition`, which depends on the pool settling a call. A timeout counts as a hang. */
export function expectProgress(
  t: TestContext,
  condition: () => unknown,
  getMessage: (duration: string) => string,
): Promise<void> {
  return t.waitUntil(condition, (duration) => new RuleFailure(getMessage(duration), HANG));
}

/** Waits for `calls` to resolve or reject. */
export async function expectSettled(t: TestContext, ...calls: Call[]): Promise<void> {
  for (const call of calls) {
    await expectProgress(
      t,
      () => call.state !== "pending",
      (duration) => `${call.name} did not settle ${duration}`,
    );
  }
}

export async function expectResolved(t: TestContext, call: Call): Promise<void> {
  await expectSettled(t, call);
  if (call.state === "resolved") return;
  if (call.mayBeRejected) throw skipForDesign("rejectsAtCap");
  const message = `${call.name} failed: ${describeError(call.error)}`;
  // With a short `maxWait`, a hang appears as a rejection.
  throw t.checker.conditions.has("maxWait")
    ? new RuleFailure(message, HANG)
    : new RuleFailure(message);
}

/** Waits for `call` to settle. It can reject only if a hook has failed. */
export async function expectFinished(t: TestContext, call: Call): Promise<void> {
  await expectSettled(t, call);
  if (t.checker.failureCount === 0) await expectResolved(t, call);
}

export async function expectRejected(t: TestContext, call: Call, reason: string): Promise<void> {
  await expectProgress(
    t,
    () => call.state !== "pending",
    (duration) => `${call.name} did not settle ${duration}, although ${reason}`,
  );
  assertRule(call.state === "rejected", `${call.name} succeeded, although ${reason}`);
  assertHasReason(call);
}

/** Checks that a rejected call has a truthy reason. A caller can treat `undefined` as success. */
export function assertHasReason({ name, state, error }: Call): void {
  if (state !== "rejected" || error) return;
  throw new RuleFailure(
    `${name} was rejected with ${quoteError(error)} instead of an error`,
    "no reason",
  );
}

export async function expectBorrowed(t: TestContext, borrow: Borrow): Promise<Lease> {
  await expectProgress(
    t,
    () => borrow.state !== "pending",
    (duration) =>
      `${borrow.name} did not settle ${duration}, although the pool could have served it`,
  );
  await expectResolved(t, borrow);
  return borrow as Lease;
}

export async function borrowObject(t: TestContext, key?: string): Promise<Lease> {
  return (await borrowObjects(t, 1, key))[0]!;
}

/** Borrows `count` objects concurrently. */
export async function borrowObjects(t: TestContext, count: number, key?: string): Promise<Lease[]> {
  // An object that was just returned can still occupy its slot.
  if (t.has("rejectsAtCap")) await t.settle();
  const leases = [];
  for (const borrow of repeat(count, () => t.pool.borrow({ key }))) {
    leases.push(await expectBorrowed(t, borrow));
  }
  return leases;
}

/** Returns `leases` sequentially, and lets the pool finish each return. */
export async function returnObjects(t: TestContext, ...leases: Lease[]): Promise<void> {
  for (const lease of leases) {
    await expectFinished(t, t.pool.return(lease));
    await t.settle();
  }
}

/** Borrows and returns `count` objects. Returns their entries in the order of return. */
export async function fillIdle(t: TestContext, count: number, key?: string): Promise<Entry[]> {
  const leases = await borrowObjects(t, count, key);
  await returnObjects(t, ...leases);
  return leases.map((lease) => lease.entry);
}

/** Starts a borrow that must wait, or that is rejected if the pool has `rejectsAtCap`. */
export async function enqueueBorrow(
  t: TestContext,
  options?: BorrowOptions,
): Promise<Borrow> {
  const borrow = t.pool.borrow(options);
  await t.settle();
  if (borrow.state === "rejected" && !borrow.mayBeRejected) {
    const hint = "if that is by design, declare rejectsAtCap";
    throw new RuleFailure(`${borrow.name} did not wait (${hint}): ${describeError(borrow.error)}`);
  }
  return borrow;
}

/** Opens a pool with `maxTotal: 1`, and borrows its object. */
export async function openExhausted(t: TestContext, limits?: Limits): Promise<Lease> {
  await t.open({ ...limits, maxTotal: 1 });
  return await t.runSetup(() => borrowObject(t));
}

/** Waits for a call of `hook` that satisfies `test`. */
export async function expectHookCall(
  t: TestContext,
  hook: HookName,
  test: (call: HookCall) => boolean,
): Promise<void> {
  if (hook === "destroy" && !t.has("destroy")) throw skipForDesign("noDestroy");
  const wasCalled = () => t.factory.calls.some((call) => call.hook === hook && test(call));
  assertRule(await t.tryWaitUntil(wasCalled), `${hook} was never called`);
}

/** Waits for the pool to call a hook that is scripted to be held. */
export async function waitForHeldHook(t: TestContext, hook: HookName): Promise<HookCall> {
  if (isSync(t.features, hook)) throw skipForDesign(`that ${hook} is synchronous`);
  await t.runSetup(() => expectHookCall(t, hook, ({ outcome }) => outcome === "hold"));
  await t.settle();
  return t.factory.held(hook)[0]!;
}

/** The capabilities of which {@linkcode discardObject} needs at least one. */
export const DISCARD_CAUSES = ["invalidate", "passivate", "validate"] as const;

/**
 * Ends `lease` so that the pool destroys the object. The default `cause` is the simplest one that
 * the pool supports.
 */
export async function discardObject(
  t: TestContext,
  lease: Lease,
  cause: typeof DISCARD_CAUSES[number] | "activate" | "maxUses" = DISCARD_CAUSES.find((name) =>
    t.has(name)
  )!,
): Promise<void> {
  if (cause === "invalidate") return void t.pool.invalidate(lease);
  if (cause !== "maxUses") t.factory.next(cause, "refuse");
  t.pool.return(lease);
  await t.settle();
  // The pool can detect the other causes as late as the next borrow.
  if (cause === "passivate" || t.pool.waiters.length > 0) return;
  t.pool.borrow();
  await t.settle();
}

/** Waits for `entries` to be destroyed. A pool with `noDestroy` must only not lend them again. */
export async function expectDestroyed(
  t: TestContext,
  entries: Entry[],
  reason: string,
): Promise<void> {
  for (const entry of entries) {
    if (!t.has("destroy")) entry.invalidReason ??= reason;
    else if (!await t.tryWaitUntil(() => entry.destroyedAt !== undefined)) {
      const neverDestroys = !t.factory.calls.some(({ hook }) => hook === "destroy");
      const hint = neverDestroys && [...t.checker.conditions].join() === "close"
        ? " (if it never destroys, declare noDestroy)"
        : "";
      throw new RuleFailure(`${entry.name} was never destroyed, although ${reason}${hint}`, LEAK);
    }
  }
}

/** Waits for the number of idle objects to satisfy `test`. */
export function expectIdleCount(
  t: TestContext,
  expected: string,
  test: (count: number) => boolean,
): Promise<void> {
  const count = () => t.checker.getIdle().length;
  return t.waitUntil(
    () => test(count()),
    () => new RuleFailure(`${count()} objects stayed idle, with ${expected}`, LEAK),
  );
}

/**
 * Lets every hook succeed, and returns each lease when it is granted, until no borrow is pending.
 */
export async function drainPool(t: TestContext): Promise<void> {
  t.factory.release();
  while (t.pool.leases.length + t.pool.waiters.length > 0) {
    for (const lease of t.pool.leases) t.pool.return(lease);
    await expectProgress(
      t,
      () => t.pool.leases.length > 0 || t.pool.waiters.length === 0,
      (duration) =>
        `${t.pool.waiters[0]!.name} did not settle ${duration}, although every object was returned`,
    );
  }
  await t.settle();
}

/** Waits for the pool's counts to match those that the kit observed. */
export async function expectCorrectCounts(t: TestContext, key?: string): Promise<void> {
  if (!t.has("counts")) return;
  const getReported = () => t.pool.getCounts(key).map(String).join(" and ");
  // Without `destroy`, only the pool knows which objects it has dropped.
  const idle = () => t.has("destroy") ? t.checker.getIdle(key).length : t.pool.getCounts(key)[1];
  const getActual = () => `${t.checker.getActive(key).length} and ${idle()}`;
  const names = key === undefined ? "numActive and numIdle" : `The counts of key "${key}"`;
  await t.waitUntil(
    () => getReported() === getActual(),
    () => new RuleFailure(`${names} are ${getReported()}, not ${getActual()}`, MISCOUNT),
  );
}

/**
 * Closes the pool if it is open, and checks that every call settles and every object is destroyed.
 */
export async function expectCleanShutdown(t: TestContext): Promise<void> {
  await drainPool(t);
  if (t.has("close")) await expectFinished(t, t.pool.closing ?? t.pool.close());
  await expectSettled(t, ...t.pool.calls.filter(({ state }) => state === "pending"));
  await t.settle();
  if (!t.has("close")) return;
  await expectDestroyed(t, t.checker.entries, "the pool is closed and no object is active");
}

/** Checks that the pool has exactly its configured capacity, and that it shuts down cleanly. */
export async function expectFullCapacity(t: TestContext): Promise<void> {
  await drainPool(t);
  // Check the counts first, because the next borrow can correct a stale count.
  await expectCorrectCounts(t);
  await borrowObjects(t, t.size);
  if (t.has("maxTotal")) t.pool.borrow();
  await t.settle();
  await expectCorrectCounts(t);
  await expectCleanShutdown(t);
}

/** Checks that an expired object is not lent, after enough time for a sweep. */
export async function expectRetired(t: TestContext, entry: Entry): Promise<void> {
  if (entry.destroyedAt === undefined) await t.elapse(t.timeLimit * (t.time.isVirtual ? 60 : 1.5));
  entry.invalidReason = "it had exceeded maxLifetime";
  await expectFullCapacity(t);
}

/** Checks that `activate` preceded a lease, and also `passivate` if the object was reused. */
export function assertHooksRan(t: TestContext, { name, entry, hooks, used }: Lease): void {
  const prefix = `${entry.name} was lent to ${name}`;
  const [activated, passivated] = [hooks.lastIndexOf("activate"), hooks.lastIndexOf("passivate")];
  if (t.has("passivate") && used) assertRule(passivated >= 0, `${prefix} without passivate`);
  if (!t.has("activate")) return;
  assertRule(activated >= 0, `${prefix} without activate`);
  assertRule(activated > passivated, `${prefix} with passivate called after activate`);
}

/** Like {@linkcode expectFullCapacity}, for a pool whose backoff can be longer than `maxWait`. */
export async function expectCapacityAfterBackoff(t: TestContext): Promise<void> {
  await drainPool(t);
  await expectCorrectCounts(t);
  for (
    let attempt = 0;
    t.pool.leases.length < t.size && attempt < (t.time.isVirtual ? 20 : 5);
    attempt++
  ) {
    await expectSettled(t, t.pool.borrow());
  }
  const { length } = t.pool.leases;
  if (length < t.size) {
    throw new RuleFailure(`The pool can lend only ${length} of its ${t.size} objects`, HANG);
  }
  await expectFullCapacity(t);
}

/** Borrows and returns five times, and checks that at most `maxFailures` borrows fail. */
export async function expectMostlyServed(
  t: TestContext,
  { key, maxFailures, reason }: { key?: string; maxFailures: number; reason: string },
): Promise<void> {
  let failed = 0;
  for (let turn = 0; turn < 5; turn++) {
    const borrow = t.pool.borrow({ key });
    await t.tryWaitUntil(() => borrow.state !== "pending");
    if (borrow.state === "resolved") await returnObjects(t, borrow as Lease);
    else if (++failed > maxFailures) {
      throw new RuleFailure(`${borrow.name} was not served, although ${reason}`, reason);
    }
  }
}

/** Borrows and returns continuously, until the pool has evicted the `unused` objects. */
export async function expectEvictionUnderLoad(
  t: TestContext,
  unused: readonly Entry[],
): Promise<void> {
  const findRemaining = () => unused.find(({ destroyedAt }) => destroyedAt === undefined);
  // On virtual time, allow for a sweep with a long fixed interval.
  for (let turn = 0; findRemaining() && turn < (t.time.isVirtual ? 150 : 30); turn++) {
    await fillIdle(t, 1);
    await t.time.elapse(t.timeLimit / 5);
  }
  if (findRemaining()) {
    throw new RuleFailure(
      `${findRemaining()!.name} was never evicted while the pool was in use`,
      LEAK,
    );
  }
}

/** Returns a step that ends a lease, and makes the next call of `hook` fail. */
export function failOnReturn(hook: HookName): (t: TestContext, lease: Lease) => void {
  return (t, lease) => {
    t.factory.next(hook, "refuse");
    t.pool.return(lease);
  };
}

/** Waits until a pool with `minIdle: 2` has at least two idle objects. */
export function expectRefilled(t: TestContext): Promise<void> {
  return expectIdleCount(t, "minIdle 2", (count) => count >= 2);
}
