import { setTimeout as sleep } from "node:timers/promises";
import { Redis } from "ioredis";
import { Semaphore } from "redis-semaphore";

/** A permit is renewed this many times in each `lockTimeout`. */
const RENEWALS_PER_TIMEOUT = 6;
/** The delay before a failed connection or release is retried. */
const RETRY_DELAY_MS = 250;

/** The options of a {@linkcode RedisPermit}. */
export interface RedisPermitOptions {
  /** The semaphore's name. Every process must use the same one, with the same `limit`. */
  key: string;
  /** How many permits exist. */
  limit: number;
  /** This process removes any process's permit that was not renewed for this many milliseconds. */
  lockTimeout: number;
  /** The shortest `lockTimeout` in the fleet, which is how long a renewal is valid. */
  shortestLockTimeout: number;
  /** The milliseconds between two attempts to acquire a permit. */
  retryInterval: number;
  /** Called if the permit is lost. It must not throw. */
  onLockLost(): void;
}

/** Connects with the settings that a {@linkcode RedisPermit} relies on. */
export function connectRedis(url: string, shortestLockTimeout: number): Redis {
  const timeout = shortestLockTimeout / RENEWALS_PER_TIMEOUT;
  return new Redis(url, {
    // Commands fail rather than wait for Redis: each has a timestamp, and a delayed one would
    // acquire a permit that has already expired.
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    commandTimeout: timeout,
    // A command that times out leaves its unresponsive socket in use. These two replace it.
    socketTimeout: timeout,
    connectTimeout: timeout,
    retryStrategy: () => RETRY_DELAY_MS,
    // After a switchover the old primary is a replica, and only a new socket reaches the new one.
    reconnectOnError: ({ message }) => message.includes("READONLY"),
  });
}

/** Redis is configured to evict keys. */
export class EvictionPolicyError extends Error {
  override name = "EvictionPolicyError";
}

/**
 * Rejects unless `maxmemory-policy` is `noeviction`. Any other policy can evict the semaphore's key,
 * and then every permit is granted twice. It reads `INFO`, since hosted servers disable `CONFIG`.
 */
export async function assertNoEviction(redis: Redis): Promise<void> {
  const policy = /^maxmemory_policy:(\S+)/m.exec(await redis.info("memory"))?.[1];
  if (policy === "noeviction") return;
  throw new EvictionPolicyError(
    `Redis's 'maxmemory-policy' must be "noeviction": current value is "${policy}"`,
  );
}

/**
 * A `Semaphore` that survives a Redis outage. In redis-semaphore 5.8 a failed renewal is an
 * unhandled rejection, and so is a lost permit unless `onLockLost` is set. Either ends the
 * process. A permit whose reply was lost also stays held until it expires.
 */
export class RedisPermit extends Semaphore {
  readonly #redis: Redis;
  readonly #maxTimeWithoutRenewal: number;
  #lastRenewalTime = 0;

  constructor(redis: Redis, { key, limit, shortestLockTimeout, ...options }: RedisPermitOptions) {
    super(redis, key, limit, {
      ...options,
      acquireTimeout: 2_000,
      refreshInterval: shortestLockTimeout / RENEWALS_PER_TIMEOUT,
    });
    this.#redis = redis;
    this.#maxTimeWithoutRenewal = shortestLockTimeout / 2;
  }

  override async acquire(signal?: AbortSignal): Promise<void> {
    try {
      await super.acquire(signal);
      this.#lastRenewalTime = performance.now();
      // The policy can change at run time, or with a failover.
      await assertNoEviction(this.#redis);
    } catch (cause) {
      // A request that timed out may still be executed.
      void this.release();
      throw new Error(`Cannot acquire a permit from Redis: ${cause}`, { cause });
    }
  }

  /** Redis may still hold a permit that this process considers lost after an outage. */
  override release(): Promise<void> {
    return this.isAcquired ? super.release() : this._release();
  }

  /** Tolerates a short outage, but reports a loss before Redis could grant the permit again. */
  protected override async _refresh(): Promise<boolean> {
    const sendTime = performance.now();
    try {
      const isHeld = await super._refresh();
      this.#lastRenewalTime = sendTime;
      return isHeld;
    } catch {
      return performance.now() - this.#lastRenewalTime < this.#maxTimeWithoutRenewal;
    }
  }

  /** Awaits one attempt. If that fails, it is retried in the background. */
  protected override async _release(): Promise<void> {
    if (!await this.#tryRelease()) void this.#retryRelease();
  }

  async #retryRelease(): Promise<void> {
    const expiryTime = performance.now() + this._acquireOptions.lockTimeout;
    while (performance.now() < expiryTime) {
      await sleep(RETRY_DELAY_MS, undefined, { ref: false });
      if (await this.#tryRelease()) return;
    }
  }

  #tryRelease(): Promise<boolean> {
    return super._release().then(() => true, () => false);
  }
}
