// Check the pool with `deno run -A testkit/cli.ts examples/custom_pool/adapter.ts`.
import type { PoolAdapter } from "@millpond/pool/testkit";
import { PermitPool } from "./permit_pool.ts";

const adapter: PoolAdapter = {
  name: "PermitPool",
  capabilities: [
    "counts",
    "invalidate",
    "add",
    "clear",
    "maxTotal",
    "signal",
    "fair",
    "lifo",
    "detectsMisuse",
  ],
  create: (factory, config) => new PermitPool(factory, config.maxTotal),
};

export default adapter;
