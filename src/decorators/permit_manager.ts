import type { Clock } from "../contract/clock.ts";
import { BOOLEAN, FUNCTION, validateArgument, type Validator } from "../util/validation.ts";

/** One permit of a distributed semaphore. The `Semaphore` of redis-semaphore has this interface. */
export interface Permit {
  /** Waits for the permit, and rejects if it is not granted. It should stop when `signal` aborts. */
  acquire(signal: AbortSignal): PromiseLike<unknown>;
  /** Releases the permit. It is called once if `acquire` resolved, even for a lost permit. */
  release(): PromiseLike<unknown>;
  /** Whether the permit is held: true after `acquire`, and false if it is then lost. */
  readonly isAcquired: boolean;
}

interface PermitManagerOptions {
  readonly clock: Clock;
  /** For how many milliseconds after a release no permit is requested. */
  readonly yieldTime: number;
  /** The delay of {@linkcode PermitManager.scheduleRelease}. */
  readonly hookTimeout: number;
}

const PERMIT: Validator = {
  expected: "a Permit, with 'acquire', 'release' and 'isAcquired'",
  hasType: (value) => {
    const { acquire, release, isAcquired } = Object(value) as Permit;
    return FUNCTION.hasType(acquire) && FUNCTION.hasType(release) && BOOLEAN.hasType(isAcquired);
  },
};

/** Acquires the permits of one factory, and releases each at most once. */
export class PermitManager {
  readonly #newPermit: () => Permit;
  readonly #options: PermitManagerOptions;
  /** Each unreleased permit, with the function that cancels its scheduled release, if any. */
  readonly #unreleasedPermits = new Map<Permit, (() => void) | undefined>();
  #yieldEndTime = -Infinity;

  constructor(newPermit: () => Permit, options: PermitManagerOptions) {
    this.#newPermit = newPermit;
    this.#options = options;
  }

  async acquire(signal: AbortSignal): Promise<Permit> {
    const delay = this.#yieldEndTime - this.#options.clock.now();
    if (delay > 0 && !signal.aborted) await this.#sleep(delay, signal);
    signal.throwIfAborted();
    const permit = this.#newPermit.call(undefined);
    validateArgument("create an object", "newPermit()", permit, PERMIT);
    // One semaphore object holds one permit, however often it is acquired.
    if (this.#unreleasedPermits.has(permit)) {
      throw new TypeError(
        "Cannot create an object as 'newPermit' must return a new permit each time",
      );
    }
    this.#unreleasedPermits.set(permit, undefined);
    try {
      await permit.acquire(signal);
    } catch (error) {
      this.#unreleasedPermits.delete(permit);
      throw error;
    }
    return permit;
  }

  async release(permit: Permit): Promise<void> {
    this.#unreleasedPermits.get(permit)?.();
    if (!this.#unreleasedPermits.delete(permit)) return;
    // A request that is sent while the release is pending would be the first to find it free.
    this.#startYield();
    await permit.release();
    this.#startYield();
  }

  /** Releases `permit` after `hookTimeout`, so that a hook that hangs cannot hold it indefinitely. */
  scheduleRelease(permit: Permit, onTimeout?: () => void): void {
    const { clock, hookTimeout } = this.#options;
    if (hookTimeout === Infinity || !this.#unreleasedPermits.has(permit)) return;
    this.#unreleasedPermits.get(permit)?.();
    const forceRelease = () => {
      // If the release fails, the permit expires in the semaphore.
      this.release(permit).catch(() => {});
      onTimeout?.();
    };
    this.#unreleasedPermits.set(permit, clock.schedule(forceRelease, hookTimeout, false));
  }

  #startYield(): void {
    this.#yieldEndTime = this.#options.clock.now() + this.#options.yieldTime;
  }

  /** Resolves after `delay` milliseconds, or when `signal` aborts. */
  async #sleep(delay: number, signal: AbortSignal): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const wake = () => resolve();
    const cancelTimer = this.#options.clock.schedule(wake, delay, true);
    signal.addEventListener("abort", wake);
    await promise;
    signal.removeEventListener("abort", wake);
    cancelTimer();
  }
}
