import type { HookName } from "./factory.ts";

/**
 * An error that no caller received.
 *
 * @typeParam T The pooled object.
 */
export interface PoolErrorEvent<T = unknown> {
  /** What was thrown. */
  readonly error: unknown;
  /** The hook that failed, if it came from one. */
  readonly hook?: HookName;
  /** The object that it concerns, if there is one. */
  readonly object?: T;
}
