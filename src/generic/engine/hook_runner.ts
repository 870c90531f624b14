import type { Clock } from "../../contract/clock.ts";
import { HookTimeoutError } from "../../contract/errors.ts";
import type { CreateContext, HookName } from "../../contract/factory.ts";
import type { Deadline, Deadlines } from "../../internal/deadlines.ts";
import { destroyObject } from "../../internal/factory.ts";
import type { HookFailure } from "../../internal/hook_failure.ts";
import { LinkedList } from "../../util/linked_list.ts";
import { QueueNode } from "../../util/priority_queue.ts";
import { isThenable } from "../../util/promises.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";
import type { Settings } from "../settings.ts";
import type { CreateAttempt } from "./create_attempt.ts";
import type { DispatchLoop } from "./dispatch_loop.ts";
import { ACTIVATING } from "./entry.ts";
import { MIN_HEDGE_DELAY } from "./pending_hooks.ts";
import type { PoolEmitter } from "./pool_emitter.ts";
import type { Statistics } from "./statistics.ts";
import type { Entry } from "./sub_pool.ts";

// Bit flags for a set of hooks, which run from the lowest bit to the highest.
export const NO_HOOKS = 0;
/** `testOnCreate`, which precedes `activate`. */
const VALIDATE_NEW = 1;
export const ACTIVATE = 2;
const VALIDATE = 4;
const PASSIVATE = 8;
export const CREATE = 16;
export const DESTROY = 32;
const NAMES = ["validate", "activate", "validate", "passivate", "create", "destroy"] as const;
/** How many settled calls are kept for reuse. */
const MAX_FREE_CALLS = 64;

export const PENDING = null;
/** A failure, `undefined` for success, or `PENDING` if a hook has returned a promise. */
export type HookResult = HookFailure | undefined | typeof PENDING;

/** Continues after hooks that were pending. Dispatch is suspended during each call. */
export interface HookHandler {
  finishHooks(entry: Entry, failure: HookFailure | undefined, now: number): void;
  createContext(entry: Entry): CreateContext;
  /** Receives the result of a `create` that had been abandoned. */
  destroyLateObject(entry: Entry, object: unknown): void;
}

interface HookHost {
  readonly settings: Settings;
  readonly clock: Clock;
  readonly deadlines: Deadlines;
  readonly loop: DispatchLoop;
  readonly events: PoolEmitter;
  readonly statistics: Statistics;
  readonly handler: HookHandler;
}

/** The hooks that precede a lease. */
export function getBorrowHooks(settings: Settings, entry: Entry, now: number): number {
  const { activate, validate } = entry.subPool.factory;
  const hooks = activate ? ACTIVATE : NO_HOOKS;
  if (!validate) return hooks;
  const { testOnBorrow, testOnBorrowAfterIdle: minIdleTime, testOnCreate } = settings;
  const isDue = testOnBorrow && (minIdleTime === 0 || now - entry.lastReturnTime >= minIdleTime);
  return hooks | (isDue ? VALIDATE : 0) | (testOnCreate && entry.attempt ? VALIDATE_NEW : 0);
}

/** The hooks that precede the idle list. */
export function getIdleHooks(entry: Entry, shouldValidate: boolean): number {
  const { validate, passivate } = entry.subPool.factory;
  return (shouldValidate && validate ? VALIDATE : 0) | (passivate ? PASSIVATE : 0);
}

/** The lowest bit of `hooks`. */
function getFirstHook(hooks: number): number {
  return hooks & -hooks;
}

function dropFirstHook(hooks: number): number {
  return hooks & (hooks - 1);
}

function getFirstHookName(hooks: number): HookName {
  return NAMES[31 - Math.clz32(getFirstHook(hooks))]!;
}

/** Handles the value of the first of `hooks`. */
function acceptValue(entry: Entry, hooks: number, value: unknown): HookFailure | undefined {
  const hook = getFirstHook(hooks);
  if (hook === CREATE) entry.attempt!.result = value;
  const isInvalid = (hook === VALIDATE || hook === VALIDATE_NEW) && value !== true;
  return isInvalid ? { hook: "validate", result: value } : undefined;
}

/** A hook whose promise is pending. The record and its callbacks are reused once that settles. */
class HookCall {
  previous: HookCall | undefined;
  next: HookCall | undefined;
  entry: Entry | undefined;
  /** Defined for a call to `create`. */
  attempt: CreateAttempt | undefined;
  /** The pending hook, and those that follow it. */
  hooks = NO_HOOKS;
  startTime = NaN;
  timeout = 0;
  /** What `deadline` does when it fires: check for a stall, time out, or fail with `error`. */
  nextStep: "dispatch" | "timeOut" | { readonly error: unknown } = "timeOut";
  readonly deadline: Deadline;
  readonly onValue: (value: unknown) => void;
  readonly onError: (error: unknown) => void;
  /** Stops waiting after `delay` ms, with `error` as the failure if that is defined. */
  readonly abandonAfter: (delay: number, error: unknown) => void;

  constructor(runner: HookRunner) {
    this.deadline = new QueueNode({ expire: () => runner.handleDeadline(this) });
    this.onValue = (value) => runner.settleCall(this, true, value);
    this.onError = (error) => runner.settleCall(this, false, error);
    this.abandonAfter = (delay, error) => runner.shortenDeadline(this, delay, error);
  }
}

/** Calls the factory's hooks under `hookTimeouts`. A synchronous hook needs no promise or timer. */
export class HookRunner {
  readonly pendingCalls: LinkedList<HookCall> = new LinkedList();
  /** The entry whose hook is on the call stack. */
  currentEntry: Entry | undefined;
  readonly #host: HookHost;
  readonly #freeCalls: HookCall[] = [];

  constructor(host: HookHost) {
    this.#host = host;
  }

  /**
   * Runs `hooks` in no request's async context, until one fails or `entry` is marked for
   * destruction. Only after `PENDING` does the result go to the handler's `finishHooks`.
   */
  runHooks(entry: Entry, hooks: number, now: number): HookResult {
    if (hooks === NO_HOOKS) return undefined;
    return ROOT_CONTEXT.runInAsyncScope(this.#runHooks, this, entry, hooks, now);
  }

  /** Stops waiting for every hook. Each fails with `error`, but for `destroy`. */
  abandonAll(error: Error): void {
    for (let call; (call = this.pendingCalls.first);) {
      this.#abandonCall(call, call.hooks === DESTROY ? undefined : error);
    }
  }

  settleCall(call: HookCall, isFulfilled: boolean, value: unknown): void {
    const { loop, statistics, events, clock, handler } = this.#host;
    const { hooks, attempt } = call;
    const entry = call.entry!;
    const wasPending = this.#endCall(call);
    call.entry = call.attempt = undefined;
    if (this.#freeCalls.length < MAX_FREE_CALLS) this.#freeCalls.push(call);
    const failure = isFulfilled ? undefined : { hook: getFirstHookName(hooks), error: value };
    const isHookError = failure !== undefined && !attempt?.isAbortError(value);
    if (isHookError) statistics.increment("hookErrorCount");
    loop.suspend();
    try {
      if (wasPending) {
        const result = failure ?? acceptValue(entry, hooks, value) ??
          this.#runHooks(entry, dropFirstHook(hooks));
        if (result !== PENDING) handler.finishHooks(entry, result, clock.now());
      } else if (isHookError) events.reportError(entry, failure);
      else if (isFulfilled && hooks === CREATE) handler.destroyLateObject(entry, value);
    } finally {
      loop.resume();
    }
  }

  handleDeadline(call: HookCall): void {
    const { loop, deadlines } = this.#host;
    const { nextStep, deadline, timeout } = call;
    if (nextStep !== "dispatch") {
      const error = nextStep === "timeOut" ? this.#timeOutCall(call) : nextStep.error;
      return loop.runBatch(() => this.#abandonCall(call, error));
    }
    call.nextStep = "timeOut";
    if (timeout < Infinity) deadlines.postpone(deadline, deadline.rank + timeout - MIN_HEDGE_DELAY);
    loop.runBatch(() => loop.markDirty(call.entry!.subPool));
  }

  shortenDeadline(call: HookCall, delay: number, error: unknown): void {
    const { clock, deadlines } = this.#host;
    const now = clock.now();
    if (now + delay >= call.startTime + call.timeout) return;
    call.timeout = now + delay - call.startTime;
    call.nextStep = { error };
    deadlines.remove(call.deadline);
    deadlines.set(call.deadline, now, delay);
  }

  /** @param now The current time, if no user code has run since it was read. */
  #runHooks(entry: Entry, hooks: number, now?: number): HookResult {
    const outerEntry = this.currentEntry;
    this.currentEntry = entry;
    try {
      for (; hooks !== NO_HOOKS; hooks = dropFirstHook(hooks), now = undefined) {
        if (entry.destroyReason !== undefined && hooks !== DESTROY) return undefined;
        const value = this.#callHook(entry, getFirstHook(hooks));
        // The usual result of `validate` needs no further check.
        if (value === true && hooks !== CREATE) continue;
        if (isThenable(value)) return this.#awaitHook(entry, hooks, value, now);
        const failure = acceptValue(entry, hooks, value);
        if (failure !== undefined) return failure;
      }
    } catch (error) {
      this.#host.statistics.increment("hookErrorCount");
      return { hook: getFirstHookName(hooks), error };
    } finally {
      this.currentEntry = outerEntry;
    }
  }

  #callHook(entry: Entry, hook: number): unknown {
    const { factory } = entry.subPool;
    if (hook === CREATE) return factory.create(this.#host.handler.createContext(entry));
    const pooled = entry.getPooled(this.#host.clock);
    if (hook === ACTIVATE) return factory.activate!(entry.object, pooled);
    if (hook === PASSIVATE) return factory.passivate!(entry.object, pooled);
    if (hook === DESTROY) return destroyObject(factory, pooled, entry.destroyReason!);
    return factory.validate!(entry.object, pooled);
  }

  #awaitHook(entry: Entry, hooks: number, promise: unknown, now?: number): typeof PENDING {
    const { settings, deadlines, clock } = this.#host;
    const call = this.#freeCalls.pop() ?? new HookCall(this);
    // This precedes the deadline, so that a promise that has already settled needs no timer.
    Promise.resolve(promise).then(call.onValue, call.onError);
    entry.call = call;
    call.entry = entry;
    call.attempt = hooks === CREATE ? entry.attempt : undefined;
    call.hooks = hooks;
    call.startTime = now ?? clock.now();
    call.timeout = settings.hookTimeouts[getFirstHookName(hooks)];
    this.pendingCalls.push(call);
    // A borrow may skip dispatch while its activation is pending, so the deadline makes up for it.
    const checksStall = entry.status === ACTIVATING && call.timeout > MIN_HEDGE_DELAY;
    call.nextStep = checksStall ? "dispatch" : "timeOut";
    const delay = checksStall ? MIN_HEDGE_DELAY : call.timeout;
    if (delay < Infinity) deadlines.set(call.deadline, call.startTime, delay);
    return PENDING;
  }

  #timeOutCall({ entry, hooks, timeout }: HookCall): HookTimeoutError {
    const { statistics, settings: { displayName } } = this.#host;
    statistics.increment("overdueHookCount");
    const hook = getFirstHookName(hooks);
    const mayAwaitItself = hooks !== DESTROY && entry!.destroyReason === "invalidated" &&
      entry!.completion !== undefined;
    const hint = mayAwaitItself
      ? ": if it awaits 'invalidateObject' on its own object, call 'pooled.invalidate()' instead"
      : "";
    const reason = `'hookTimeouts.${hook}' (${timeout} ms) elapsed${hint}`;
    return new HookTimeoutError(`Cannot wait for '${hook}' in ${displayName} as ${reason}`);
  }

  /** Stops waiting for `call`, which fails with `error` if that is defined. */
  #abandonCall(call: HookCall, error: unknown): void {
    this.#endCall(call);
    call.attempt?.abortSignal(error);
    const failure = error === undefined ? undefined : { hook: getFirstHookName(call.hooks), error };
    this.#host.handler.finishHooks(call.entry!, failure, this.#host.clock.now());
  }

  /** Returns false if `call` has already been abandoned. */
  #endCall(call: HookCall): boolean {
    if (!this.pendingCalls.remove(call)) return false;
    this.#host.deadlines.remove(call.deadline);
    call.entry!.call = undefined;
    return true;
  }
}
