import {
  COUNT,
  FINITE_POSITIVE,
  isNumber,
  type OptionSchema,
  validateArgument,
  validateOptions,
  type Validator,
} from "../util/validation.ts";
import { CLOCK, type Clock, systemClock } from "../contract/clock.ts";
import type { KeyedObjectPool, ObjectPool } from "../contract/pool.ts";
import { ROOT_CONTEXT } from "../util/runtime.ts";
import { collectKeys, validateKeyedPool, validatePlainPool } from "./arguments.ts";

/** The options of {@linkcode checkMinIdle} and {@linkcode checkKeyedMinIdle}. */
export interface MinIdleOptions {
  /** A check adds one object if fewer than this are idle. */
  minIdle: number;
  /** The milliseconds from the end of one check to the start of the next. */
  period: number;
  /**
   * The source of timers.
   *
   * @default {systemClock}
   */
  clock?: Clock | undefined;
}

/** A repeating check of a pool's idle count. Disposal cancels it. */
export interface MinIdleTask extends Disposable {
  /** Whether it has been cancelled, or a check has failed. */
  readonly stopped: boolean;
  /** The error of the failed check, such as a rejection of `addObject`. */
  readonly error: unknown;
  /** Stops the checks. A pending `addObject` still finishes. */
  cancel(): void;
}

const ACTION = "check the idle count";

const NUMBER: Validator = { expected: "a number", hasType: isNumber };
const OPTIONS: OptionSchema = {
  validators: { minIdle: COUNT, period: FINITE_POSITIVE, clock: CLOCK },
};

function validateTaskOptions(options: MinIdleOptions): void {
  validateOptions(ACTION, options, OPTIONS);
  validateArgument(ACTION, "minIdle", options?.minIdle, COUNT);
  validateArgument(ACTION, "period", options.period, FINITE_POSITIVE);
}

function startTask(
  getIdleCount: () => number,
  addObject: () => Promise<void>,
  { minIdle, period, clock = systemClock }: MinIdleOptions,
): MinIdleTask {
  let cancelTimer: (() => void) | undefined;
  const task = { stopped: false, error: undefined as unknown, cancel, [Symbol.dispose]: cancel };

  function cancel(): void {
    task.stopped = true;
    cancelTimer?.();
  }

  async function runCheck(): Promise<void> {
    try {
      const idleCount = getIdleCount();
      validateArgument(ACTION, "pool.numIdle", idleCount, NUMBER);
      if (idleCount < minIdle) await addObject();
      if (!task.stopped) cancelTimer = clock.schedule(runCheck, period, false);
    } catch (error) {
      task.stopped = true;
      task.error = error;
    }
  }

  // Every timer inherits this context, so the task retains no request's stores.
  void ROOT_CONTEXT.runInAsyncScope(runCheck);
  return task;
}

/**
 * Checks a pool now and after every period, and adds one object if too few are idle. Checks never
 * overlap and never keep the process alive. If `addObject` rejects, as on a closed pool, the task
 * stops.
 *
 * @typeParam T The pooled object.
 * @param pool The pool to refill.
 * @param options How many objects to keep idle, and how often to check.
 * @returns The task.
 *
 * @example One object for each check
 * ```ts
 * import { checkMinIdle, StackObjectPool } from "@millpond/pool";
 * import { VirtualClock } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const clock = new VirtualClock();
 * await using pool = new StackObjectPool({ create: () => ({}) });
 * using task = checkMinIdle(pool, { minIdle: 2, period: 1000, clock });
 * await clock.advance(5000);
 * assert.equal(pool.numIdle, 2);
 * assert.equal(task.error, undefined);
 * ```
 */
export function checkMinIdle<T>(pool: ObjectPool<T>, options: MinIdleOptions): MinIdleTask {
  validatePlainPool(ACTION, pool);
  validateTaskOptions(options);
  return startTask(() => pool.numIdle, () => pool.addObject(), options);
}

/**
 * The keyed form of {@linkcode checkMinIdle}. Each key has a task, which stops independently.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 * @param pool The pool to refill.
 * @param keys The keys to check.
 * @param options How many objects to keep idle for each key, and how often to check.
 * @returns The task of each key.
 *
 * @example Keep idle objects for two keys
 * ```ts
 * import { checkKeyedMinIdle, GenericKeyedObjectPool } from "@millpond/pool";
 * import { VirtualClock } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const clock = new VirtualClock();
 * await using pool = new GenericKeyedObjectPool((host: string) => ({ create: () => ({ host }) }));
 * const tasks = checkKeyedMinIdle(pool, ["a", "b"], { minIdle: 2, period: 1000, clock });
 * await clock.advance(5000);
 * assert.equal(pool.numIdle, 4);
 * for (const task of tasks.values()) task.cancel();
 * ```
 */
export function checkKeyedMinIdle<K, T>(
  pool: KeyedObjectPool<K, T>,
  keys: Iterable<K>,
  options: MinIdleOptions,
): Map<K, MinIdleTask> {
  validateKeyedPool(ACTION, pool);
  validateTaskOptions(options);
  const tasks = new Map<K, MinIdleTask>();
  for (const key of new Set(collectKeys(ACTION, keys))) {
    tasks.set(key, startTask(() => pool.numIdleFor(key), () => pool.addObject(key), options));
  }
  return tasks;
}
