import type { SubPool } from "./sub_pool.ts";

/**
 * Dispatches after each change of the pool's state, but never during a change or another dispatch.
 * So hooks and listeners may call the pool, and synchronous ones cannot overflow the stack.
 */
export class DispatchLoop {
  /** If defined, it follows every change, even one that marks nothing. Written by `Shutdown`. */
  afterDispatch: (() => void) | undefined;
  readonly #dirtySubPools: SubPool[] = [];
  readonly #dispatch: (now: number | undefined) => void;
  #suspendCount = 0;

  /** @param dispatch Takes every step that is due. */
  constructor(dispatch: (now: number | undefined) => void) {
    this.#dispatch = dispatch;
  }

  /** If false, a step may be due that needs an idle object, so no fast path may take one. */
  get isIdle(): boolean {
    return this.#suspendCount === 0;
  }

  /** Has the next dispatch examine `subPool`. */
  markDirty(subPool: SubPool): void {
    if (subPool.isDirty || subPool.isRemoved) return;
    subPool.isDirty = true;
    this.#dirtySubPools.push(subPool);
  }

  takeDirty(): SubPool | undefined {
    const subPool = this.#dirtySubPools.pop();
    if (subPool !== undefined) subPool.isDirty = false;
    return subPool;
  }

  /** Starts a change, which `resume` must end. */
  suspend(): void {
    this.#suspendCount++;
  }

  /** @param now The current time, if no user code has run since it was read. */
  resume(now?: number): void {
    this.#suspendCount--;
    this.flush(now);
  }

  /** Runs `change`, and dispatches after it. */
  runBatch<Result>(change: () => Result): Result {
    this.suspend();
    try {
      return change();
    } finally {
      this.resume();
    }
  }

  /** Dispatches, unless that is suspended or there is nothing to do. */
  flush(now?: number): void {
    const hasWork = this.#dirtySubPools.length > 0 || this.afterDispatch !== undefined;
    if (!hasWork || this.#suspendCount > 0) return;
    this.#suspendCount++;
    try {
      this.#dispatch(now);
    } finally {
      this.#suspendCount--;
    }
    this.afterDispatch?.();
  }
}
