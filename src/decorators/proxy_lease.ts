import { ENDED_LEASE, hasEnded, type LeaseRecord } from "../internal/lease_record.ts";
import {
  EARLY_REVOCATION,
  HAS_NO_TIMEOUT,
  isJobWithoutTimeout,
  type LeaseOwner,
  notifyOwner,
  ON_REVOKE,
  type Revocation,
} from "../internal/revocation.ts";
import { LeaseProxyHandler, type ProxyScope } from "./proxy_handler.ts";

/** The part of a proxied pool that its leases call. */
export interface ProxyLeaseHost<T> {
  recordUse(object: T): void;
}

/**
 * The lease of one proxy. It is the owner of the inner pool's lease, and the record for its own
 * owner, and it forwards in both directions.
 */
export class ProxyLease<T extends object> implements LeaseRecord, LeaseOwner, ProxyScope<T> {
  readonly host: ProxyLeaseHost<T>;
  /** The key that was passed to `borrowObject`, and the value that it was compared by then. */
  readonly borrowKey: unknown;
  readonly keyId: unknown;
  object: T | undefined;
  owner: unknown = undefined;
  /** Set once the object has been invalidated, or revoked by the inner pool. */
  revocation: Revocation | undefined = undefined;
  declare selectForReturn?: (shouldRetire: boolean) => void;
  readonly #handler: LeaseProxyHandler<T>;
  #innerRecord: LeaseRecord | undefined = undefined;
  #shouldRetire = false;

  constructor(host: ProxyLeaseHost<T>, borrowKey: unknown, keyId: unknown, object: T) {
    this.host = host;
    this.borrowKey = borrowKey;
    this.keyId = keyId;
    this.object = object;
    this.#handler = new LeaseProxyHandler(object, this);
  }

  get proxy(): T {
    return this.#handler.proxy;
  }

  get key(): unknown {
    return this.#innerRecord?.key;
  }

  /** Whether the inner pool has a record of this lease, and so reports a revocation. */
  get isTracked(): boolean {
    return this.#innerRecord !== undefined;
  }

  /** Whether the inner pool is known to have ended its lease, so that the object may be reused. */
  get hasInnerLeaseEnded(): boolean {
    return hasEnded(this.#innerRecord, this);
  }

  get [HAS_NO_TIMEOUT](): boolean {
    return isJobWithoutTimeout(this.owner);
  }

  /** Stores the result of binding this lease to the inner pool. */
  setInnerRecord(record: LeaseRecord | undefined): void {
    this.#innerRecord = record;
    if (record === ENDED_LEASE) this[ON_REVOKE](EARLY_REVOCATION);
    if (record?.selectForReturn === undefined) return;
    // The proxy already identifies the lease, so only the flag is kept until the return.
    this.selectForReturn = (shouldRetire) => this.#shouldRetire = shouldRetire;
  }

  /** Makes the inner pool's next return end this lease, if the object is shared. */
  selectInnerLease(): void {
    this.#innerRecord?.selectForReturn?.(this.#shouldRetire);
  }

  recordUse(object: T): void {
    this.host.recordUse(object);
  }

  /** Makes the proxy throw. */
  end(): void {
    this.object = this.owner = undefined;
    this.#handler.clearGuardCache();
  }

  /** Reverses {@linkcode ProxyLease.end}, after the inner pool has refused the return. */
  resume(object: T, owner: unknown): void {
    this.object = object;
    this.owner = owner;
  }

  /** Ends the proxy after its owner has been notified, since abort listeners may still use it. */
  [ON_REVOKE](revocation: Revocation): boolean {
    if (this.revocation !== undefined) return false;
    this.revocation = revocation;
    const { owner } = this;
    this.owner = undefined;
    const wasDelivered = notifyOwner(owner, revocation);
    this.end();
    return wasDelivered;
  }
}
