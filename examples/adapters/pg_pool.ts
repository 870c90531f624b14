import type { AnyPool, PoolAdapter } from "@millpond/pool/testkit";
import pg from "pg";
import { createFakePgClient } from "./fake_drivers.ts";
import type { FakeSocket } from "./fake_socket.ts";

// `pg.Pool` is pg-pool.
const adapter: PoolAdapter<AnyPool<pg.PoolClient>> = {
  name: "pg-pool",
  capabilities: [
    "invalidate",
    "break",
    "maxTotal",
    "maxWait",
    "minTotal",
    "minEvictableIdleTime",
    "maxLifetime",
    "maxUses",
    "fair",
    "lifo",
    "detectsMisuse",
  ],
  waive: { "close.twice-waits": "A second end() rejects, by design" },
  create(factory, config) {
    const pool = new pg.Pool({
      Client: createFakePgClient(factory),
      max: config.maxTotal,
      min: config.minTotal,
      maxUses: config.maxUses,
      connectionTimeoutMillis: config.maxWait,
      idleTimeoutMillis: config.minEvictableIdleTime,
      maxLifetimeSeconds: config.maxLifetime / 1000,
    });
    return {
      borrowObject: () => pool.connect(),
      objectOf: (client) => (client as unknown as { socket: FakeSocket }).socket.object,
      returnObject: (client) => client.release(),
      invalidateObject: (client) => client.release(true),
      breakObject: (client) => (client as unknown as { fail(): void }).fail(),
      close: () => pool.end(),
    };
  },
};

export default adapter;
