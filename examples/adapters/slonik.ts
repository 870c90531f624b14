import type { AnyPool, PoolAdapter, TestObject } from "@millpond/pool/testkit";
import { createPool, sql } from "slonik";
import { createFakeSlonikDriver } from "./fake_drivers.ts";

interface Row {
  object: TestObject;
  fail(): void;
}

// It lends only to a callback, and destroys the connection if the callback throws. It has no borrow
// timeout.
const adapter: PoolAdapter<AnyPool<Row>> = {
  name: "slonik",
  capabilities: [
    "counts",
    "invalidate",
    "break",
    "passivate",
    "maxTotal",
    "minTotal",
    "minEvictableIdleTime",
    "maxLifetime",
    "fair",
    "fifo",
    "closeEndsLoans",
  ],
  async create(factory, config) {
    const pool = await createPool("postgres://", {
      driverFactory: createFakeSlonikDriver(factory),
      // `end()` can wait this long, and the default of 5000 ms exceeds the kit's hang timeout.
      gracefulTerminationTimeout: 1500,
      maxPoolSize: config.maxTotal,
      minPoolSize: config.minTotal!,
      idleTimeout: config.minEvictableIdleTime,
      maximumConnectionAge: config.maxLifetime,
    });
    return {
      withObject: (callback) =>
        pool.connect(async (connection) => {
          await callback(await connection.one(sql.unsafe`SELECT object`) as Row);
        }),
      objectOf: (row) => row.object,
      breakObject: (row) => row.fail(),
      close: () => pool.end(),
      get numActive() {
        return pool.state().acquiredConnections;
      },
      get numIdle() {
        return pool.state().idleConnections;
      },
    };
  },
};

export default adapter;
