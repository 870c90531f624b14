/** Counts the calls that may still run a hook, so that `close` can wait for them. */
export class TaskTracker {
  #pendingCount = 0;
  #completion: PromiseWithResolvers<void> | undefined;

  /** Starts `task` synchronously, and counts it until it settles. */
  async trackTask(task: () => Promise<void>): Promise<void> {
    this.#pendingCount++;
    try {
      await task();
    } finally {
      if (--this.#pendingCount === 0) {
        this.#completion?.resolve();
        this.#completion = undefined;
      }
    }
  }

  /** Resolves when no task is pending. */
  async waitForTasks(): Promise<void> {
    if (this.#pendingCount > 0) await (this.#completion ??= Promise.withResolvers()).promise;
  }
}
