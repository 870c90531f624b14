// Detects a pool's borrow and close behavior. Each probe looks for minimal evidence of a feature,
// so that a faulty implementation is still detected and then checked by its rules.

import { awaitAll } from "../harness/await_all.ts";
import type { Feature } from "../harness/features.ts";
import {
  borrowObject,
  borrowObjects,
  createSignalOptions,
  expectResolved,
  expectSettled,
  fillIdle,
  repeat,
  returnObjects,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { filterDetected, openWithoutLimitCheck, type Probe } from "./probe.ts";

/** The virtual time to allow a pool that rate-limits its creates. */
const MAX_WAIT_MS = 2000;

/** Exhausts a pool of size 1, borrows once for each of `keys`, and returns the outcome. */
async function observeAtLimit(
  t: TestContext,
  keys: (string | undefined)[],
): Promise<"wait" | "fail" | undefined> {
  await openWithoutLimitCheck(t, {
    maxTotal: 1,
    ...keys[0] !== undefined && { maxTotalOverKeys: 1 },
  });
  await borrowObject(t);
  const others = keys.map((key) => t.pool.borrow({ key }));
  await t.tryWaitUntil(() => t.pool.waiters.length === 0, MAX_WAIT_MS);
  if (t.pool.waiters.length > 0) return "wait";
  return others.some(({ state }) => state === "rejected") ? "fail" : undefined;
}

/** Detects the order in which idle objects are lent. Two permutations rule out a coincidence. */
async function detectIdleOrder(t: TestContext): Promise<"lifo" | "fifo" | undefined> {
  await t.open();
  const seen = new Set<"lifo" | "fifo" | undefined>();
  let leases = await borrowObjects(t, 4);
  for (const indexes of [[1, 3, 0, 2], [2, 0, 3, 1]]) {
    const returned = indexes.map((index) => leases[index]!);
    await returnObjects(t, ...returned);
    // A `returnObject` that returns no promise can still be in progress.
    await t.time.sleep(25);
    leases = [];
    while (leases.length < 4) leases.push(await borrowObject(t));
    const order = leases.map(({ entry }) => returned.findIndex((lease) => lease.entry === entry));
    seen.add(({ "3210": "lifo", "0123": "fifo" } as const)[order.join("")]);
  }
  return seen.size === 1 ? [...seen][0] : undefined;
}

async function destroysActiveOnClose(t: TestContext): Promise<boolean> {
  await t.open();
  const { entry } = await borrowObject(t);
  t.pool.close();
  return await t.tryWaitUntil(() => entry.destroyedAt !== undefined, t.timeLimit);
}

/** Whether a closed pool lends and reuses objects again. Lending without reuse is a fault. */
async function reopensAfterClose(t: TestContext): Promise<boolean> {
  await t.open();
  await fillIdle(t, 1);
  await expectResolved(t, t.pool.close());
  await t.settle();
  const borrow = t.pool.borrow();
  await t.tryWaitUntil(() => borrow.state !== "pending", MAX_WAIT_MS);
  const [lease] = t.pool.leases;
  if (lease === undefined) return false;
  await returnObjects(t, lease);
  return (await fillIdle(t, 4)).includes(lease.entry);
}

async function honorsSignal(t: TestContext): Promise<boolean> {
  await t.open({ maxTotal: 1 });
  // A pool that interprets the argument differently can reject every borrow that has options.
  await expectResolved(t, t.pool.borrow(createSignalOptions()));
  const options = createSignalOptions();
  if (t.has("queue")) {
    const waiter = t.pool.borrow(options);
    await t.settle();
    t.pool.abort(waiter);
    if (await t.tryWaitUntil(() => waiter.state === "rejected", 0)) return true;
  }
  options.controller.abort();
  await returnObjects(t, ...t.pool.leases);
  await t.settle();
  await returnObjects(t, ...t.pool.leases);
  const late = t.pool.borrow(options);
  await expectSettled(t, late);
  return late.state === "rejected";
}

/**
 * Whether an object that is returned twice is still lent only once. A second return can create a
 * cycle in a linked list, on which a count or `close` would not terminate. This probe therefore
 * reads no count, and does not close a pool that lends the same object repeatedly.
 */
async function toleratesSecondReturn(t: TestContext): Promise<boolean> {
  await t.open();
  try {
    const lease = await borrowObject(t);
    await returnObjects(t, lease);
    await expectSettled(t, t.pool.return(lease));
    await t.settle();
    await expectSettled(t, ...repeat(3, () => t.pool.borrow()));
    return true;
  } finally {
    const hasCycle = t.checker.entries.some(({ leases }) => leases > 3);
    if (!hasCycle && t.pool.has("close")) t.pool.close();
  }
}

async function guardsAgainstMisuse(baseProbe: Probe): Promise<boolean> {
  const probe = baseProbe.with("detectsMisuse");
  return await probe.with("noClose").runProbe(toleratesSecondReturn) === true &&
    await probe.passesRules("misuse.double-return", "misuse.foreign");
}

/** Detects the size limits, the order of idle objects, and the behavior of `close`. */
export async function detectDesign(probe: Probe): Promise<Feature[]> {
  const limited = probe.accepts("maxTotal") && probe.with("maxTotal");
  const perKey = limited && limited.runProbe((t) => observeAtLimit(t, repeat(3, () => undefined)));
  const overKeys = limited && probe.accepts("maxTotalOverKeys") &&
    limited.with("maxTotalOverKeys").runProbe((t) => observeAtLimit(t, ["b", "c", "d"]));
  const order = probe.runProbe(detectIdleOrder);
  return await filterDetected({
    maxTotal: perKey,
    rejectsAtCap: perKey && perKey.then((outcome) => outcome === "fail"),
    maxTotalOverKeys: overKeys &&
      awaitAll([perKey as typeof overKeys, overKeys]).then((outcomes) => outcomes.every(Boolean)),
    lifo: order.then((name) => name === "lifo"),
    fifo: order.then((name) => name === "fifo"),
    closeEndsLoans: probe.has("close") &&
      probe.with("closeEndsLoans").runProbe(destroysActiveOnClose),
    reopens: probe.has("close") && probe.with("reopens").runProbe(reopensAfterClose),
  });
}

/** Detects the pool's guarantees to borrowers. `probe` must already have the pool's design. */
export function detectGuarantees(probe: Probe, allowMisuse: boolean): Promise<Feature[]> {
  return filterDetected({
    signal: probe.runProbe(honorsSignal),
    // Many correct pools keep waiters in order, but let a new borrower take an idle object first.
    fair: probe.has("queue") && probe.passesRules("fair.order", "fair.newcomer"),
    detectsMisuse: allowMisuse && guardsAgainstMisuse(probe),
  });
}
