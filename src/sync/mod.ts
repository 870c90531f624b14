export type { SyncLease } from "./sync_lease.ts";
export { type Poolable, SyncPool, type SyncPoolOptions } from "./sync_pool.ts";
