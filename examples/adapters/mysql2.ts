import type { AnyPool, PoolAdapter } from "@millpond/pool/testkit";
import { createPool, type PoolConnection } from "mysql2/promise";
import { FakeMysqlStream } from "./fake_drivers.ts";

function getStream({ connection }: PoolConnection): FakeMysqlStream {
  return (connection as unknown as { stream: FakeMysqlStream }).stream;
}

// It does not wait for a socket to close, so `destroy` is synchronous. Its `idleTimeout` works only
// if `maxIdle` is below `connectionLimit`, so it is not `minEvictableIdleTime`.
const adapter: PoolAdapter<AnyPool<PoolConnection>> = {
  name: "mysql2",
  capabilities: [
    "invalidate",
    "break",
    "maxTotal",
    "maxIdle",
    "fair",
    "lifo",
    "detectsMisuse",
    "syncDestroy",
    "closeEndsLoans",
  ],
  waive: { "misuse.reported": "A second release is ignored, by design" },
  create(factory, config) {
    const pool = createPool({
      stream: () => new FakeMysqlStream(factory),
      connectTimeout: 0,
      connectionLimit: config.maxTotal,
      maxIdle: config.maxIdle,
    });
    return {
      borrowObject: () => pool.getConnection(),
      objectOf: (connection) => getStream(connection).socket.object,
      returnObject: (connection) => connection.release(),
      invalidateObject: (connection) => connection.destroy(),
      breakObject: (connection) => getStream(connection).fail(),
      close: () => pool.end(),
    };
  },
};

export default adapter;
