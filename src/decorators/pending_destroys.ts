interface PendingDestroy {
  readonly recreated: PromiseWithResolvers<void>;
  readonly finished: PromiseWithResolvers<void>;
}

/**
 * The values whose `destroy` hook is pending. `create` can return such a value again, as with a
 * file descriptor. A pool may refuse it until that hook has finished, and then never destroys it.
 */
export class PendingDestroys<T> {
  readonly #destroys = new Map<T, PendingDestroy>();

  /**
   * Registers a `destroy` of `object`.
   *
   * @returns `recreated` resolves if `create` returns the value again. `finish` unregisters it.
   */
  add(object: T): { recreated: Promise<void>; finish(): void } {
    const destroy: PendingDestroy = {
      recreated: Promise.withResolvers(),
      finished: Promise.withResolvers(),
    };
    this.#destroys.set(object, destroy);
    const finish = () => {
      if (this.#destroys.get(object) === destroy) this.#destroys.delete(object);
      destroy.finished.resolve();
    };
    return { recreated: destroy.recreated.promise, finish };
  }

  /**
   * Lets a pending `destroy` of `object` finish without waiting for the release of its permit.
   *
   * @returns A promise that it has finished, or `undefined` if none is pending.
   */
  skipReleaseWait(object: T): Promise<void> | undefined {
    const destroy = this.#destroys.get(object);
    destroy?.recreated.resolve();
    return destroy?.finished.promise;
  }
}
