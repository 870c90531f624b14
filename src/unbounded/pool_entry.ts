import type { DefaultPooledObject } from "../contract/default_pooled_object.ts";
import type { PooledObjectFactory } from "../contract/factory.ts";
import type { HookFailure } from "../internal/hook_failure.ts";
import type { LeaseRecord } from "../internal/lease_record.ts";
import type { ListNode } from "../util/linked_list.ts";
import { callInRootContext } from "./hook_context.ts";

/** A hook that must succeed for an object to stay in the pool. */
export type CheckHook = "activate" | "validate" | "passivate";

/** The failure of a sequence of hooks, if any. It is a promise only if a hook returned one. */
type CheckResult = HookFailure | undefined | Promise<HookFailure | undefined>;

/** The state of one object in an unbounded pool. */
export class PoolEntry<T> implements ListNode<PoolEntry<T>>, LeaseRecord {
  previous: PoolEntry<T> | undefined = undefined;
  next: PoolEntry<T> | undefined = undefined;
  /** The pool uses this and not `pooled.state`, which hooks can change. */
  phase: "checking" | "idle" | "active" | "destroying" = "checking";
  /** The object. Only a `WeakIdleStack` clears this before the object is destroyed. */
  strongReference: T | undefined;
  /** When a `WeakIdleStack` stops holding the idle object strongly. */
  expiryTime = Infinity;
  /** The owner of the current lease, if one is bound. */
  owner: unknown = undefined;
  /** Whether the object has called `retire`, and so gets no new lease. */
  isRetired = false;
  readonly pooled: DefaultPooledObject<T>;
  /** The factory that created the object. A stack pool may have replaced it since. */
  readonly factory: PooledObjectFactory<T> | undefined;
  /** Exists once the object is marked for destruction, and resolves when it is destroyed. */
  #destruction: PromiseWithResolvers<void> | undefined = undefined;
  #isHookOnStack = false;

  constructor(pooled: DefaultPooledObject<T>, factory: PooledObjectFactory<T> | undefined) {
    this.strongReference = pooled.object;
    this.pooled = pooled;
    this.factory = factory;
  }

  /** Whether the object was invalidated, through the pool or through its `PooledObject`. */
  get isInvalidated(): boolean {
    return this.#destruction !== undefined || this.pooled.state === "INVALID";
  }

  /** Whether the current call to the pool comes synchronously from a hook of this object. */
  get isHookOnStack(): boolean {
    return this.#isHookOnStack;
  }

  /** Invalidates the object, and resolves once it has been destroyed. */
  markForDestruction(): Promise<void> {
    return (this.#destruction ??= Promise.withResolvers()).promise;
  }

  /** Records that the `destroy` hook has finished. */
  markDestroyed(): void {
    this.strongReference = undefined;
    this.#destruction?.resolve();
  }

  /** Runs `hooks` in order from `index`, until one fails or the object is invalidated or retired. */
  runHooks(hooks: readonly CheckHook[], index = 0): CheckResult {
    const hook = hooks[index];
    if (hook === undefined || this.isInvalidated || this.isRetired) return undefined;
    const { factory } = this;
    if (factory?.[hook] === undefined) return this.runHooks(hooks, index + 1);
    const onResult = (result: unknown): CheckResult =>
      hook === "validate" && result !== true ? { hook, result } : this.runHooks(hooks, index + 1);
    this.#isHookOnStack = true;
    try {
      const result = callInRootContext(() => factory[hook]!(this.strongReference!, this.pooled));
      if (!(result instanceof Promise)) return onResult(result);
      return result.then(onResult, (error) => ({ hook, error }));
    } catch (error) {
      return { hook, error };
    } finally {
      this.#isHookOnStack = false;
    }
  }
}
