import type { PoolAdapter } from "@millpond/pool/testkit";
import { Pool } from "sequelize-pool";

// `destroyAllNow` is only a shutdown step, so it is not mapped to `clear`.
const adapter: PoolAdapter = {
  name: "sequelize-pool",
  capabilities: [
    "counts",
    "invalidate",
    "validate",
    "syncValidate",
    "maxTotal",
    "maxWait",
    "minTotal",
    "minEvictableIdleTime",
    "maxUses",
    "fair",
    "lifo",
    "detectsMisuse",
  ],
  waive: { "misuse.reported": "A second release is logged, by design" },
  create(factory, config) {
    const pool = new Pool({
      create: async () => await factory.create(),
      validate: (object) => factory.validate!(object) as boolean,
      destroy: async (object) => void await factory.destroy(object),
      min: config.minTotal!,
      max: config.maxTotal,
      maxUses: config.maxUses,
      acquireTimeoutMillis: config.maxWait,
      idleTimeoutMillis: config.minEvictableIdleTime,
      reapIntervalMillis: config.minEvictableIdleTime / 2,
    });
    return {
      borrowObject: () => pool.acquire(),
      returnObject: (object) => pool.release(object),
      invalidateObject: (object) => pool.destroy(object),
      close: () => pool.drain().then(() => pool.destroyAllNow()),
      get numActive() {
        return pool.using;
      },
      get numIdle() {
        return pool.available;
      },
    };
  },
};

export default adapter;
