export { BaseKeyedObjectPool, type KeyedJobPool } from "./base_keyed_object_pool.ts";
export { BaseObjectPool, type JobPool } from "./base_object_pool.ts";
