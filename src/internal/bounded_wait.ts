import type { Clock } from "../contract/clock.ts";
import { BorrowTimeoutError } from "../contract/errors.ts";
import type { BorrowOptions } from "../contract/pool.ts";
import { type Abortable, addAbortListener, removeAbortListener } from "../util/abort_signals.ts";
import type { LinkedList, ListNode } from "../util/linked_list.ts";
import { rejectAtCaller } from "../util/promises.ts";

/**
 * A wait that a borrow's `signal` or `maxWait` can end, for pools with no deadline queue. It is in
 * `waits` until it settles, and then its timer and its abort listener are removed.
 */
export class BoundedWait<T> implements Abortable, ListNode<BoundedWait<T>> {
  previous: BoundedWait<T> | undefined = undefined;
  next: BoundedWait<T> | undefined = undefined;
  pending = true;
  /** What the borrow is waiting for, as the timeout error states it. */
  waitReason = "";
  readonly #resolvers = Promise.withResolvers<T>();
  readonly #waits: LinkedList<BoundedWait<T>>;
  readonly #signal: AbortSignal | undefined;
  readonly #cancelTimer: (() => void) | undefined;

  constructor(waits: LinkedList<BoundedWait<T>>, clock: Clock, options: BorrowOptions = {}) {
    const { signal, maxWait = Infinity } = options;
    this.#waits = waits;
    waits.push(this);
    this.#signal = signal;
    if (signal !== undefined) addAbortListener(signal, this);
    if (maxWait === Infinity) return;
    const onTimeout = () => {
      const message = `Cannot borrow as 'maxWait' (${maxWait} ms) elapsed: ${this.waitReason}`;
      this.#cleanUp();
      rejectAtCaller(this.#resolvers, new BorrowTimeoutError(message));
    };
    this.#cancelTimer = clock.schedule(onTimeout, maxWait, true);
  }

  get promise(): Promise<T> {
    return this.#resolvers.promise;
  }

  grant(value: T): void {
    this.#cleanUp();
    this.#resolvers.resolve(value);
  }

  abort(reason: unknown): void {
    this.#cleanUp();
    this.#resolvers.reject(reason);
  }

  #cleanUp(): void {
    this.pending = false;
    this.#waits.remove(this);
    this.#cancelTimer?.();
    if (this.#signal !== undefined) removeAbortListener(this.#signal, this);
  }
}
