import type { CallSite } from "../util/call_site.ts";
import type { PooledObjectState } from "./pooled_object.ts";

/** The fields of leak detection, separate so that other objects do not allocate them. */
export class UsageTracking {
  logAbandoned = false;
  requireFullStackTrace = true;
  lastUseTime = -Infinity;
  borrowSite: CallSite | undefined;
  useSite: CallSite | undefined;
}

/** The fields that a `DefaultPooledObject` exposes. Their owner may ignore a write to `state`. */
export interface PooledObjectData<T> {
  readonly object: T;
  readonly createTime: number;
  state: PooledObjectState;
  lastBorrowTime: number;
  lastReturnTime: number;
  borrowedCount: number;
  tracking: UsageTracking | undefined;
}

/** The key of the option by which a pool backs a `DefaultPooledObject` with its own data. */
export const POOLED_OBJECT_DATA = Symbol("pooledObjectData");

/** Where an object was borrowed and last used, each if it was recorded. */
export function formatTraces({ tracking }: PooledObjectData<unknown>): string[] {
  if (tracking === undefined) return [];
  const { borrowSite, useSite, requireFullStackTrace: full } = tracking;
  const traces = borrowSite ? [`Borrowed\n${borrowSite.format(full)}`] : [];
  return useSite ? [...traces, `Last used\n${useSite.format(full)}`] : traces;
}
