import { GenericObjectPool } from "@millpond/pool";
import type { PoolAdapter } from "@millpond/pool/testkit";

// It omits `clock`, so that it runs on the same timers as the other pools.
const adapter: PoolAdapter = {
  name: "@millpond/pool",
  capabilities: [
    "counts",
    "invalidate",
    "break",
    "add",
    "clear",
    "validate",
    "activate",
    "passivate",
    "maxTotal",
    "maxWait",
    "maxIdle",
    "minIdle",
    "minTotal",
    "minEvictableIdleTime",
    "maxLifetime",
    "maxUses",
    "signal",
    "fair",
    "lifo",
    "detectsMisuse",
  ],
  create: (factory, config) => new GenericObjectPool(factory, config),
};

export default adapter;
