import type { PoolAdapter } from "@millpond/pool/testkit";
import { createPool } from "generic-pool";

// Its `clear` is only a shutdown step. Of its two idle timeouts, only the soft one respects `min`.
const adapter: PoolAdapter = {
  name: "generic-pool",
  capabilities: [
    "counts",
    "invalidate",
    "validate",
    "maxTotal",
    "maxWait",
    "minTotal",
    "minEvictableIdleTime",
    "fair",
    "fifo",
    "detectsMisuse",
  ],
  create(factory, config) {
    // Its hooks must return promises, so a synchronous throw is converted to a rejection.
    const pool = createPool({
      create: async () => await factory.create(),
      validate: async (object) => await factory.validate!(object),
      destroy: async (object) => void await factory.destroy(object),
    }, {
      max: config.maxTotal,
      min: config.minTotal!,
      testOnBorrow: true,
      acquireTimeoutMillis: config.maxWait,
      softIdleTimeoutMillis: config.minEvictableIdleTime,
      idleTimeoutMillis: Number.MAX_SAFE_INTEGER,
      evictionRunIntervalMillis: config.minEvictableIdleTime / 2,
    });
    return {
      borrowObject: () => pool.acquire(),
      returnObject: (object) => pool.release(object),
      invalidateObject: (object) => pool.destroy(object),
      close: () => pool.drain().then(() => pool.clear()),
      get numActive() {
        return pool.borrowed;
      },
      get numIdle() {
        return pool.available;
      },
    };
  },
};

export default adapter;
