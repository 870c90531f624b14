import type { PoolAdapter, TestObject } from "@millpond/pool/testkit";
import { Pool } from "tarn";

/** Acquires an object, and calls `abort()` on the pending acquire when `signal` aborts. */
export async function acquire(pool: Pool<TestObject>, signal?: AbortSignal): Promise<TestObject> {
  signal?.throwIfAborted();
  const pending = pool.acquire();
  const abort = () => pending.abort();
  signal?.addEventListener("abort", abort);
  return await pending.promise.finally(() => signal?.removeEventListener("abort", abort));
}

const adapter: PoolAdapter = {
  name: "tarn",
  capabilities: [
    "counts",
    "validate",
    "maxTotal",
    "maxWait",
    "minTotal",
    "minEvictableIdleTime",
    "signal",
    "fair",
    "lifo",
    "detectsMisuse",
  ],
  waive: { "abort.reason": "abort() takes no reason" },
  create(factory, config) {
    const pool = new Pool<TestObject>({
      create: async () => await factory.create(),
      // It awaits the result, although its types require a plain boolean.
      validate: (object) => factory.validate!(object) as boolean,
      destroy: (object) => factory.destroy(object),
      min: config.minTotal!,
      max: config.maxTotal,
      acquireTimeoutMillis: config.maxWait,
      idleTimeoutMillis: config.minEvictableIdleTime,
      reapIntervalMillis: config.minEvictableIdleTime / 2,
    });
    return {
      borrowObject: (options) => acquire(pool, options?.signal),
      returnObject(object) {
        if (!pool.release(object)) throw new Error("release returned false");
      },
      close: () => pool.destroy(),
      get numActive() {
        return pool.numUsed();
      },
      get numIdle() {
        return pool.numFree();
      },
    };
  },
};

export default adapter;
