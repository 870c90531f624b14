export { type Clock, systemClock } from "./clock.ts";
export { DefaultPooledObject } from "./default_pooled_object.ts";
export type { PoolErrorEvent } from "./error_event.ts";
export {
  BorrowTimeoutError,
  HookTimeoutError,
  JobTimeoutError,
  NotBorrowedError,
  ObjectLostError,
  PoolClosedError,
  PoolError,
  type PoolErrorCode,
  PoolExhaustedError,
  UnusableObjectError,
} from "./errors.ts";
export type {
  CreateContext,
  DestroyReason,
  HookName,
  KeyedPooledObjectFactory,
  PooledObjectFactory,
} from "./factory.ts";
export type { AbortableLease, Lease } from "./lease.ts";
export type { BorrowOptions, KeyedObjectPool, ObjectPool } from "./pool.ts";
export { type PooledObject, PooledObjectState, type TrackedUse } from "./pooled_object.ts";
export { PooledSoftReference } from "./pooled_soft_reference.ts";
