import type { AnyPool, PoolAdapter } from "@millpond/pool/testkit";
import { Sema } from "async-sema";

// A semaphore whose tokens are the objects, which are all created at construction.
const adapter: PoolAdapter<AnyPool> = {
  name: "async-sema",
  capabilities: ["maxTotal", "fair", "lifo", "syncHooks", "noDestroy", "noClose"],
  create(factory, config) {
    const sema = new Sema(config.maxTotal, { initFn: () => factory.create() });
    return { borrowObject: () => sema.acquire(), returnObject: (object) => sema.release(object) };
  },
};

export default adapter;
