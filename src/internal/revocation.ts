import { ObjectLostError } from "../contract/errors.ts";

/** Why a pool revoked a lease. */
export interface Revocation {
  readonly reason: "invalidate" | "invalidateObject" | "abandoned" | "drain" | "unknown";
  /** The argument of the object's `invalidate`, if that was the reason. */
  readonly cause?: unknown;
}

/** A revocation that preceded `BIND_LEASE`, so that no owner received its reason. */
export const EARLY_REVOCATION: Revocation = { reason: "unknown" };

/** The key of the method by which a pool notifies the owner of a revoked lease. */
export const ON_REVOKE = Symbol("onRevoke");

/** The key of the property that is true if a lease belongs to a job with no `timeout`. */
export const HAS_NO_TIMEOUT = Symbol("hasNoTimeout");

/** The owner that `BIND_LEASE` sets. */
export interface LeaseOwner {
  readonly [HAS_NO_TIMEOUT]?: boolean;
  /** Called once, after the object's `destroy` has begun. Returns whether a job received the cause. */
  [ON_REVOKE]?(revocation: Revocation): boolean;
}

/** Notifies the owner of a lease, if it has one. Returns whether a job received the cause. */
export function notifyOwner(owner: unknown, revocation: Revocation): boolean {
  return (owner as LeaseOwner | undefined)?.[ON_REVOKE]?.(revocation) ?? false;
}

/** Whether the owner of a lease is a job with no `timeout`, which may hang and keep the object. */
export function isJobWithoutTimeout(owner: unknown): boolean {
  return (owner as LeaseOwner | undefined)?.[HAS_NO_TIMEOUT] ?? false;
}

const REASON_TEXTS: Record<Revocation["reason"], string> = {
  invalidate: "its object was invalidated",
  invalidateObject: "'invalidateObject' destroyed its object",
  abandoned: "its object was removed as abandoned",
  drain: "'drain' timed out and destroyed its object",
  unknown: "its object was destroyed just after the borrow",
};

/**
 * The error for the owner of a revoked lease.
 *
 * @param action Follows "Cannot" in the message.
 */
export function createObjectLostError(
  { reason, cause }: Revocation,
  action = "continue a lease",
): ObjectLostError {
  const detail = cause instanceof Error && cause.message ? `: ${cause.message}` : "";
  const options = cause === undefined ? undefined : { cause };
  return new ObjectLostError(`Cannot ${action} as ${REASON_TEXTS[reason]}${detail}`, options);
}
