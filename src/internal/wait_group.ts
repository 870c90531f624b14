import type { Deadlines } from "./deadlines.ts";

/** Waits for several tasks, and keeps the process alive until they end or reach their deadlines. */
export class WaitGroup {
  /** How many tasks have not ended. A rejection ends them all. */
  #pendingCount = 1;
  readonly #resolvers = Promise.withResolvers<void>();
  readonly #deadlines: Deadlines;

  constructor(deadlines: Deadlines) {
    (this.#deadlines = deadlines).ref();
  }

  get promise(): Promise<void> {
    return this.#resolvers.promise;
  }

  get pending(): boolean {
    return this.#pendingCount > 0;
  }

  add(): void {
    this.#pendingCount++;
  }

  /** Ends one task. The last one resolves the promise, once `after` has resolved. */
  resolve(after?: Promise<void>): void {
    if (--this.#pendingCount !== 0) return;
    this.#deadlines.unref();
    this.#resolvers.resolve(after);
  }

  /** Returns whether the promise rejects with `error`, which it does only for the first. */
  reject(error: unknown): boolean {
    if (!this.pending) return false;
    this.#pendingCount = 0;
    this.#deadlines.unref();
    this.#resolvers.reject(error);
    return true;
  }
}
