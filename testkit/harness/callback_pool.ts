export type Methods = Record<string, (...args: unknown[]) => unknown>;

/** The lease of a running `withObject` callback. */
interface CallbackLease {
  readonly handle: unknown;
  /** Ends the callback, and returns the promise of its `withObject` call. */
  end(error?: Error): Promise<unknown>;
}

/** Implements `borrowObject` and `returnObject` for a pool that has only `withObject`. */
export function adaptCallbackPool(pool: Methods): Methods {
  function borrowObject(...args: unknown[]): Promise<CallbackLease> {
    const key = args.filter((arg) => typeof arg === "string");
    return new Promise((resolveBorrow, rejectBorrow) => {
      function callback(handle: unknown): Promise<void> {
        return new Promise((resolve, reject) => {
          resolveBorrow({ handle, end: (error) => (error ? reject(error) : resolve(), call) });
        });
      }
      const call = Promise.resolve(pool.withObject!(...key, callback, ...args.slice(key.length)));
      call.then(
        () => rejectBorrow(new Error("withObject resolved without calling its callback")),
        rejectBorrow,
      );
    });
  }

  return {
    borrowObject,
    returnObject: (...args) => (args.at(-1) as CallbackLease).end(),
    // The pool rethrows the callback's error, possibly wrapped.
    invalidateObject: (...args) =>
      (args.at(-1) as CallbackLease).end(new Error("the borrower failed")).catch(() => {}),
    breakObject: (...args) =>
      pool.breakObject!(...args.slice(0, -1), (args.at(-1) as CallbackLease).handle),
    objectOf(lease) {
      const { handle } = lease as CallbackLease;
      return pool.objectOf === undefined ? handle : pool.objectOf(handle);
    },
  };
}
