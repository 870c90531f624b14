import type { PoolAdapter, TestObject } from "@millpond/pool/testkit";
import { Pool } from "lightning-pool";

const adapter: PoolAdapter = {
  name: "lightning-pool",
  capabilities: [
    "counts",
    "invalidate",
    "validate",
    "passivate",
    "maxTotal",
    "maxWait",
    "minIdle",
    "minTotal",
    "minEvictableIdleTime",
    "fair",
    "fifo",
    "detectsMisuse",
    "reopens",
  ],
  waive: { "misuse.reported": "A second release is ignored, by design" },
  create(factory, config) {
    const pool = new Pool<TestObject>({
      create: async () => await factory.create(),
      async validate(object) {
        if (!await factory.validate!(object)) throw new Error("validation failed");
      },
      reset: async (object) => void await factory.passivate!(object),
      destroy: async (object) => void await factory.destroy(object),
    }, {
      max: config.maxTotal,
      maxQueue: 1_000_000,
      min: config.minTotal!,
      minIdle: config.minIdle,
      acquireTimeoutMillis: config.maxWait,
      idleTimeoutMillis: config.minEvictableIdleTime,
      houseKeepInterval: config.minEvictableIdleTime / 2,
    });
    return {
      borrowObject: () => pool.acquire(),
      returnObject: (object) => pool.releaseAsync(object),
      invalidateObject: (object) => pool.destroyAsync(object),
      close: () => pool.closeAsync(),
      get numActive() {
        return pool.acquired;
      },
      get numIdle() {
        return pool.available;
      },
    };
  },
};

export default adapter;
