export {
  SoftReferenceObjectPool,
  type SoftReferenceObjectPoolOptions,
} from "./soft_reference_object_pool.ts";
export { StackObjectPool, type StackObjectPoolOptions } from "./stack_object_pool.ts";
export type { UnboundedObjectPool, UnboundedObjectPoolOptions } from "./unbounded_object_pool.ts";
