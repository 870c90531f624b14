import type { BaseKeyedObjectPool } from "../base/base_keyed_object_pool.ts";
import type { BaseObjectPool } from "../base/base_object_pool.ts";
import { NotBorrowedError } from "../contract/errors.ts";
import type { BorrowOptions, KeyedObjectPool, ObjectPool } from "../contract/pool.ts";
import { BIND_LEASE, ENDED_LEASE, type LeaseRecord } from "../internal/lease_record.ts";
import { notifyOwner, ON_REVOKE } from "../internal/revocation.ts";
import { RESOLVED } from "../util/promises.ts";
import { isReference } from "../util/validation.ts";
import { validateKeyedPool, validatePlainPool } from "./arguments.ts";
import { Decorator } from "./decorator.ts";
import { hasErrorCode } from "./inner_pool.ts";
import { decoratePlainPool } from "./plain_decorator.ts";
import { LeaseProxyHandler } from "./proxy_handler.ts";
import { ProxyLease, type ProxyLeaseHost } from "./proxy_lease.ts";

const ACTION = "create a proxied pool";

class ProxiedPool<K, T extends object> extends Decorator<K, T> {
  readonly #host: ProxyLeaseHost<T> = { recordUse: (object) => super.recordUse(object) };
  /** The latest lease of each object of a custom pool, which does not report a revocation. */
  readonly #untrackedLeases = new WeakMap<T, ProxyLease<T>>();

  override async borrowObject(key: K, options?: BorrowOptions): Promise<T> {
    const keyId = this.resolveKeyId("borrow", key);
    const object = await super.borrowObject(key, options);
    if (!isReference(object)) {
      await super.returnObject(key, object);
      throw new TypeError(`Cannot borrow as a ${typeof object} cannot be proxied: pool objects`);
    }
    const lease = new ProxyLease<T>(this.#host, key, keyId, object);
    lease.setInnerRecord(super[BIND_LEASE](key, object, lease));
    if (!lease.isTracked) this.#untrackedLeases.set(object, lease);
    return lease.proxy;
  }

  override returnObject(key: K, proxy: T): Promise<void> {
    try {
      const lease = this.#findLease(proxy);
      if (lease === undefined) {
        throw new NotBorrowedError("Cannot return an object as it is not a proxy from this pool");
      }
      const isOwnKey = this.#isKeyOfLease("return an object", key, lease);
      const { owner } = lease;
      const object = this.#getObjectToEnd("return", lease);
      if (object === undefined) return RESOLVED;
      lease.end();
      lease.selectInnerLease();
      const returned = super.returnObject(key, object);
      if (isOwnKey) return returned;
      // The inner pool decides which keys are equal. If it refuses `key`, the lease continues.
      return returned.catch((error) => {
        if (hasErrorCode(error, "NOT_BORROWED")) lease.resume(object, owner);
        throw error;
      });
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Also accepts the bare object, which is all that an error listener of the factory has. */
  override async invalidateObject(key: K, value: T): Promise<void> {
    const lease = this.#findLease(value) ?? this.#findUntrackedLease(value);
    if (lease === undefined) return await super.invalidateObject(key, value);
    const isOwnKey = this.#isKeyOfLease("invalidate an object", key, lease);
    const object = this.#getObjectToEnd("invalidate", lease);
    if (object === undefined) return;
    const invalidated = super.invalidateObject(key, object);
    // The inner pool may still refuse another key.
    if (!isOwnKey) await invalidated;
    lease[ON_REVOKE]({ reason: "invalidateObject" });
    await invalidated;
  }

  override recordUse(value: T): void {
    const lease = this.#findLease(value);
    const object = lease === undefined ? value : lease.object;
    if (object !== undefined) super.recordUse(object);
  }

  /** Returns the proxy's own record, so that a release ends the proxy whatever the inner pool did. */
  override [BIND_LEASE](key: K, proxy: T, owner: unknown): LeaseRecord | undefined {
    const lease = this.#findLease(proxy);
    if (lease === undefined || !this.#isKeyOfLease("end a lease", key, lease)) return undefined;
    if (lease.object !== undefined) {
      lease.owner = owner;
      return lease;
    }
    // A revocation that preceded the owner is delivered with its cause.
    if (lease.revocation !== undefined) notifyOwner(owner, lease.revocation);
    return ENDED_LEASE;
  }

  #findLease(value: T): ProxyLease<T> | undefined {
    const scope = LeaseProxyHandler.findScope(value);
    return scope instanceof ProxyLease && scope.host === this.#host ? scope : undefined;
  }

  #findUntrackedLease(object: T): ProxyLease<T> | undefined {
    const lease = this.#untrackedLeases.get(object);
    return lease?.object === undefined ? undefined : lease;
  }

  /** The identity test comes first, as the borrower may have mutated its key. */
  #isKeyOfLease(action: string, key: K, lease: ProxyLease<T>): boolean {
    return key === lease.borrowKey || this.resolveKeyId(action, key) === lease.keyId;
  }

  /** Returns the object to pass to the inner pool, or `undefined` if that has ended the lease. */
  #getObjectToEnd(action: "return" | "invalidate", lease: ProxyLease<T>): T | undefined {
    if (lease.revocation !== undefined) return undefined;
    if (lease.object === undefined) {
      throw new NotBorrowedError(`Cannot ${action} an object as its lease has ended`);
    }
    if (lease.hasInnerLeaseEnded) lease.end();
    return lease.object;
  }
}

/**
 * Lends a new proxy for each lease. Once the lease is returned, invalidated or revoked, any use of
 * the proxy, or of a method read from it, throws `NotBorrowedError`. Each use is reported to the
 * pool's `recordUse`, if it has one. Other values that the object exposes, such as an iterator, are
 * not proxied.
 *
 * The object's own methods work on the proxy. Other code that needs its internal slots, such as a
 * native function that takes a buffer, rejects the proxy.
 *
 * @typeParam T The pooled object.
 * @param pool A pool of objects or functions.
 * @returns The decorated pool.
 *
 * @example Detect a use after return
 * ```ts
 * import { proxiedPool, StackObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = proxiedPool(new StackObjectPool({ create: () => new Map<string, number>() }));
 * const map = await pool.borrowObject();
 * map.set("rows", 1);
 * await pool.returnObject(map);
 * assert.throws(() => map.get("rows"), { code: "NOT_BORROWED" });
 * ```
 */
export function proxiedPool<T extends object>(pool: ObjectPool<T>): BaseObjectPool<T> {
  validatePlainPool(ACTION, pool);
  return decoratePlainPool(pool, (inner) => new ProxiedPool(inner));
}

/**
 * The keyed form of {@linkcode proxiedPool}.
 *
 * @typeParam K The key.
 * @typeParam T The pooled object.
 * @param pool A keyed pool of objects or functions.
 * @returns The decorated pool.
 *
 * @example Detect an object that escapes its callback
 * ```ts
 * import { GenericKeyedObjectPool, proxiedKeyedPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * await using pool = proxiedKeyedPool(
 *   new GenericKeyedObjectPool((host: string) => ({ create: () => ({ host }) })),
 * );
 * const escaped = await pool.use("primary", (connection) => connection);
 * assert.throws(() => escaped.host, { code: "NOT_BORROWED" });
 * ```
 */
export function proxiedKeyedPool<K, T extends object>(
  pool: KeyedObjectPool<K, T>,
): BaseKeyedObjectPool<K, T> {
  validateKeyedPool(ACTION, pool);
  return new ProxiedPool(pool);
}
