import { nextTask } from "./next_task.ts";
import type { Call, Lease } from "./pool_client.ts";
import { expectBorrowed, expectSettled } from "./steps.ts";
import type { TestContext } from "./test_context.ts";

/** Counts that exceed the common buffer sizes 256 and 1024. */
export const MEDIUM_COUNT = 300;
export const LARGE_COUNT = 1100;

/** The microtasks, and then the tasks, that a pool gets before the kit uses a timed wait. */
const [MAX_WAIT_MICROTASKS, MAX_WAIT_TASKS] = [30, 3];

/** The maximum number of steps in one event loop turn. */
const STEPS_PER_TURN = 100;

/** The maximum time for which the kit blocks the event loop. */
const MAX_TURN_MS = 10;

/** The fixed cost of a task. Its measured duration consists mostly of other rules' work. */
const TASK_COST_MS = 0.02;

/** The maximum cost of one step: as a multiple of the average, and in milliseconds. */
const MAX_STEP_COST = { multiple: 8, cost: 20 };

/** The time budget for the steps of one rule. */
const BUDGET_MS = 3000;

/**
 * Runs thousands of steps as fast as the pool allows, within a time budget, so that a slow pool
 * gets fewer steps instead of a longer run.
 */
export class LoadRunner {
  /** The total cost of the steps in milliseconds, excluding delays from machine load. */
  spent = 0;

  readonly #t: TestContext;
  #steps = 0;
  #turnStart = performance.now();
  #stepStart = this.#turnStart;
  /** The moving average of the step cost. */
  #averageCost = 0;

  constructor(t: TestContext) {
    this.#t = t;
    t.allowHighLoad();
  }

  /** Whether the budget has `cost` more milliseconds. */
  hasTime(cost = 0): boolean {
    return this.spent + cost < BUDGET_MS;
  }

  /**
   * Whether to continue after `done` of `total` steps. A run that is half complete when the budget
   * is spent continues to the end.
   */
  shouldContinue(done: number, total: number): boolean {
    if (done >= total) return false;
    if (this.hasTime() || this.spent * total / done < 2 * BUDGET_MS) return true;
    this.stopAt(done, total);
    return false;
  }

  /** Records in the result that the rule stopped early. */
  stopAt(done: number, total: number): void {
    this.#t.passMessage = `The pool is slow, so the rule stopped after ${done} of ${total} steps`;
  }

  /** Ends a step, and yields to the event loop if the turn has reached its step or time limit. */
  async yieldToEventLoop(): Promise<void> {
    const now = performance.now();
    // A slow pool is slow in every step, whereas machine load delays only a few steps.
    const maxCost = Math.min(
      MAX_STEP_COST.multiple * this.#averageCost + TASK_COST_MS,
      MAX_STEP_COST.cost,
    );
    const cost = Math.min(now - this.#stepStart, maxCost);
    this.spent += cost;
    this.#averageCost += (cost - this.#averageCost) / 20;
    this.#stepStart = now;
    if (++this.#steps < STEPS_PER_TURN && now - this.#turnStart < MAX_TURN_MS) return;
    const t = this.#t;
    // A failure that needs this many steps has another cause than one in the first steps.
    if (t.pool.calls.length > STEPS_PER_TURN) t.checker.addCondition("scale");
    await (t.time.isVirtual ? t.time.elapse(1) : nextTask());
    t.throwIfViolated();
    this.#steps = 0;
    this.#stepStart = this.#turnStart = performance.now();
  }

  /** Waits for `condition`, and calls `slowWait` if it is still false after a few tasks. */
  async waitUntil(condition: () => boolean, slowWait: () => Promise<unknown>): Promise<void> {
    for (let index = 0; index < MAX_WAIT_MICROTASKS && !condition(); index++) await undefined;
    for (let task = 0; task < MAX_WAIT_TASKS && !condition(); task++) {
      const before = performance.now();
      await nextTask();
      this.#turnStart = performance.now();
      this.#stepStart += this.#turnStart - before - TASK_COST_MS;
    }
    if (!condition()) await slowWait();
    await this.yieldToEventLoop();
  }

  async waitForEnd<C extends Call>(call: C): Promise<C> {
    await this.waitUntil(() => call.state !== "pending", () => expectSettled(this.#t, call));
    return call;
  }

  async borrowObject(key?: string): Promise<Lease> {
    const t = this.#t;
    let borrow = await this.waitForEnd(t.pool.borrow({ key }));
    if (borrow.state === "rejected" && borrow.mayBeRejected) {
      await t.settle();
      borrow = t.pool.borrow({ key });
    }
    const lease = borrow.state === "resolved" ? borrow as Lease : await expectBorrowed(t, borrow);
    t.throwIfViolated();
    return lease;
  }
}
