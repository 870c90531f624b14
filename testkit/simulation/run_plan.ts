import { type HookName, HOOKS } from "../../src/contract/factory.ts";
import { DEFAULT_SIZE } from "../harness/config.ts";
import { isSync } from "../harness/features.ts";
import type { Borrow } from "../harness/pool_client.ts";
import {
  assertHooksRan,
  drainPool,
  expectCapacityAfterBackoff,
  expectCleanShutdown,
  expectCorrectCounts,
  expectFullCapacity,
  expectProgress,
} from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule, HANG, quoteError, RuleFailure } from "../harness/test_result.ts";
import type { Plan, Step } from "./plan.ts";

/**
 * More failures could put a correct pool in backoff for seconds, and more time could time out its
 * hooks.
 */
const BUDGET = { failureCount: 3, time: 3200 };

/**
 * Runs `plan`, with the checks that need its history. The invariant checker does the other checks.
 *
 * @param executed Receives the steps that had an effect.
 */
export async function runPlan(t: TestContext, plan: Plan, executed: Step[]): Promise<void> {
  const runner = new PlanRunner(t, plan);
  await t.open(plan.limits);
  runner.holdGatedHooks();
  for (const selected of plan.steps) {
    const step = runner.resolveTarget(selected);
    executed.push(step);
    if (await runner.performAction(step) === undefined) {
      executed.pop();
      continue;
    }
    if (step.microtasks === undefined) await runner.settle();
    else for (let index = 0; index < step.microtasks; index++) await undefined;
    runner.checkHistory();
  }
  await runner.quiesce();
  await drainPool(t);
  runner.checkHistory();
  // A backoff can be longer than the short `maxWait`.
  const cannotBackOff = plan.limits.maxWait === undefined || t.checker.failureCount === 0;
  await (t.pool.closing !== undefined
    ? expectCleanShutdown
    : cannotBackOff
    ? expectFullCapacity
    : expectCapacityAfterBackoff)(t);
}

class PlanRunner {
  readonly #t: TestContext;
  readonly #plan: Plan;
  readonly #keys: readonly (string | undefined)[];
  readonly #startedAt = new Map<Borrow, number>();
  #timeSpent = 0;
  #failuresQueued = 0;

  constructor(t: TestContext, plan: Plan) {
    this.#t = t;
    this.#plan = plan;
    this.#keys = t.has("keyed") ? ["a", "b", "c"] : [undefined];
  }

  holdGatedHooks(): void {
    for (const hook of this.#plan.gated) this.#t.factory.always(hook, "hold");
  }

  /** Sets `hook` on a step that settles a held call. */
  resolveTarget(step: Step): Step {
    const waitForHeldHook = this.#t.factory.held(step.hook);
    const call = waitForHeldHook[step.pick % waitForHeldHook.length];
    if (call === undefined || !["succeed", "reject", "refuse"].includes(step.action)) return step;
    return { ...step, hook: call.hook, pick: this.#t.factory.held(call.hook).indexOf(call) };
  }

  /** Performs one action. Returns `undefined` if it has no target. */
  async performAction({ action, pick, hook }: Step): Promise<unknown> {
    const t = this.#t;
    const { pool } = t;
    const pickFrom = <T>(choices: readonly T[]): T | undefined => choices[pick % choices.length];
    const applyTo = <T>(choices: readonly T[], callback: (choice: T) => unknown) =>
      choices.length === 0 ? undefined : callback(pickFrom(choices)!) ?? true;
    switch (action) {
      case "borrow":
      case "borrowWithSignal": {
        if (this.#wouldReopen) return undefined;
        const demand = pool.leases.length + pool.waiters.length;
        if (demand >= (t.has("maxTotal") ? 8 : DEFAULT_SIZE)) return undefined;
        const signal = action === "borrow" ? {} : { controller: new AbortController() };
        return this.#startedAt.set(
          pool.borrow({ key: pickFrom(this.#keys), ...signal }),
          t.time.now,
        );
      }
      case "return":
      case "invalidate":
        return applyTo(pool.leases, (lease) => pool[action](lease));
      case "abort":
        return applyTo(
          [...pool.waiters, ...pool.leases].filter(({ controller }) =>
            controller?.signal.aborted === false
          ),
          (borrow) => pool.abort(borrow),
        );
      case "succeed":
        return applyTo(t.factory.held(hook), (call) => call.settle());
      case "reject":
      case "refuse":
        if (t.checker.failureCount >= BUDGET.failureCount) return undefined;
        return applyTo(t.factory.held(hook), (call) => call.settle(action)) ??
          this.#failNext(pickFrom(HOOKS.filter((hook) => isSync(t.features, hook))), action);
      case "add":
        return this.#wouldReopen ? undefined : pool.add(pickFrom(this.#keys));
      case "clear":
        return pool.clear(pickFrom([...this.#keys, undefined]));
      case "close":
        return pool.close();
      case "elapse":
        if (this.#timeSpent >= BUDGET.time) return undefined;
        this.#timeSpent += 400;
        await t.elapse(400);
        return true;
      case "expire":
        return this.#expire();
      case "quiesce":
        await this.quiesce();
        this.holdGatedHooks();
        return true;
    }
  }

  get #wouldReopen(): boolean {
    return this.#t.has("reopens") && this.#t.pool.closing !== undefined;
  }

  /** Fails the next call of a synchronous hook, which cannot be held. */
  #failNext(hook: HookName | undefined, outcome: "reject" | "refuse"): true | undefined {
    if (hook === undefined || this.#failuresQueued++ >= BUDGET.failureCount) return undefined;
    this.#t.factory.next(hook, outcome);
    return true;
  }

  /** Advances time until the pool acts on a timer, and resolves in that tick. */
  async #expire(): Promise<true | undefined> {
    const { checker, time } = this.#t;
    if (this.#timeSpent >= BUDGET.time) return undefined;
    await this.#t.settle();
    const start = time.now;
    const horizon = start + Math.min(1600, BUDGET.time - this.#timeSpent);
    checker.appendTrace("time elapses");
    let stop = () => {};
    const poolActed = new Promise<false>((resolve) =>
      stop = checker.onCondition(() => true, () => resolve(false))
    );
    while (await Promise.race([poolActed, time.advanceToNextTimer(horizon)]));
    stop();
    this.#timeSpent += time.now - start;
    return true;
  }

  /** Runs all pending work, and checks that the counts include the effects of timers. */
  async settle(): Promise<void> {
    const t = this.#t;
    await t.settle();
    if (this.#timeSpent > 0 && t.checker.numHeld === 0 && !t.pool.closing) {
      await expectCorrectCounts(t);
    }
  }

  /** Checks the hooks and `maxUses` for each lease, and that each rejection had a cause. */
  checkHistory(): void {
    const t = this.#t;
    const { maxWait = Infinity, maxLifetime = Infinity, maxUses = Infinity } = this.#plan.limits;
    for (const lease of t.pool.granted) {
      assertHooksRan(t, lease);
      assertRule(
        lease.entry.leases <= maxUses,
        `${lease.entry.name} was lent more than maxUses times`,
      );
    }
    if (t.checker.failureCount > 0 || t.pool.closing !== undefined) return;
    for (const [borrow, start] of this.#startedAt) {
      const { name, rejectedAt = Infinity, error, controller, mayBeRejected } = borrow;
      // A pool can treat a new object that exceeds `maxLifetime` in its hooks as unusable.
      const late = rejectedAt - start >= maxWait * 0.9 || rejectedAt >= maxLifetime / 2;
      const hasCause = late || controller?.signal.aborted || mayBeRejected;
      assertRule(hasCause, `${name} failed for no reason: ${quoteError(error)}`);
    }
  }

  /** Releases every hook, and checks that no waiter remains that the pool could serve. */
  async quiesce(): Promise<void> {
    const t = this.#t;
    t.factory.release();
    await t.settle();
    if (t.pool.closing !== undefined) return;
    const { perKey, total } = t.checker.sizeLimits;
    const leases = t.pool.leases.length;
    const findStarvedWaiter = () =>
      t.pool.waiters.find(({ key, controller }) =>
        controller?.signal.aborted ||
        t.checker.getActive(key).length < perKey && t.checker.getActive().length < total
      );
    const [first, since] = [findStarvedWaiter(), t.time.now];
    const message = (waiter: Borrow) =>
      `${waiter.name} is still waiting, although the pool could have settled it`;
    await expectProgress(
      t,
      () => findStarvedWaiter() === undefined,
      () => message(findStarvedWaiter()!),
    );
    // A timeout also ends the wait, but is a failure if the pool was inactive for 500 ms before it.
    const wasInactive = t.checker.failureCount === 0 && t.pool.leases.length === leases;
    if (wasInactive && (first?.rejectedAt ?? since) - since > 500) {
      throw new RuleFailure(message(first!), HANG);
    }
    for (const key of new Set([undefined, ...this.#keys])) await expectCorrectCounts(t, key);
  }
}
