import { formatFields, INSPECT } from "../../util/inspect.ts";
import { bindToContext, type Callback, ignore, invokeCallback } from "./callbacks.ts";
import { type CheckoutOptions, ClientCheckout } from "./client_checkout.ts";
import { bindLimits, hideSecrets } from "./config.ts";
import { addCallerStack, addClosedCode } from "./errors.ts";
import type { Client, Config, Pool, PoolClass } from "./types.ts";
import { assertNoMisplacedOptions } from "./validate_arguments.ts";

type Subclass = new (config?: Config, options?: CheckoutOptions) => Pool;

/** A symbol, because a private field is unreachable through a `Proxy` of the pool. */
const CHECKOUT = /* @__PURE__ */ Symbol("checkout");

/**
 * Extends `pg.Pool` with an object pool in place of its own queue and idle list, which stay empty.
 *
 * Every call still goes through the inherited `connect`, `query` and `end`, because tracers, stubs
 * and subclasses replace those. The object pool takes over beneath them: a `connect` that finds the
 * pool neither full nor with an idle client calls `newClient`, and `end` calls `_pulseQueue`.
 */
export function extendPool(Base: PoolClass): Subclass {
  class MillpondPool extends Base {
    /** Undefined while the constructor of `Base` runs, which in a subclass can use the pool. */
    declare readonly [CHECKOUT]: ClientCheckout | undefined;
    readonly objectPool: ClientCheckout["objectPool"];

    constructor(config?: Config, options: CheckoutOptions = {}) {
      super(config);
      const checkout = new ClientCheckout(this, options);
      this.objectPool = checkout.objectPool;
      assertNoMisplacedOptions(config, Object.keys(this.objectPool.options));
      hideSecrets(this.options);
      bindLimits(this.options, this.objectPool);
      Object.defineProperties(this, {
        [CHECKOUT]: { value: checkout },
        options: { enumerable: false },
      });
    }

    get _clients(): Client[] {
      return this[CHECKOUT]?.factory.listClients() ?? [];
    }

    /**
     * Ignores the constructor of `pg.Pool`. Redefining its own property would slow every access.
     */
    set _clients(_clients: Client[]) {}

    get totalCount(): number {
      return this[CHECKOUT]?.factory.totalCount ?? 0;
    }

    get idleCount(): number {
      return this[CHECKOUT]?.objectPool.numIdle ?? 0;
    }

    /** As in `pg.Pool`, a caller whose client is connecting does not count. */
    get waitingCount(): number {
      const checkout = this[CHECKOUT];
      if (checkout === undefined) return 0;
      return Math.max(0, checkout.objectPool.numWaiters - checkout.factory.connectingCount);
    }

    get expiredCount(): number {
      if (this[CHECKOUT] === undefined) return 0;
      const { clock, maxLifetime } = this.objectPool.options;
      const cutoff = clock.now() - maxLifetime;
      return this.objectPool.listAllObjects().filter(({ createTime }) => createTime <= cutoff)
        .length;
    }

    /** Adds a code and the caller's stack to errors, and identifies the query of a `pool.query`. */
    override connect(callback?: Callback<Client>): Promise<Client> | undefined {
      if (!callback) return this.Promise.resolve(addCallerStack(super.connect()!));
      if (this.ending) {
        return super.connect((error, client, release = ignore) =>
          callback(addClosedCode(error), client, release)
        );
      }
      const checkout = this[CHECKOUT];
      return super.connect(checkout?.isInPoolQuery ? checkout.trackPoolQuery(callback) : callback);
    }

    /** Runs a callback in the async context of this call, instead of the socket's. */
    override query(...args: unknown[]): unknown {
      const last = args.length - 1;
      if (typeof args[last] === "function") args[last] = bindToContext(args[last]);
      const checkout = this[CHECKOUT];
      if (checkout === undefined || checkout.isInPoolQuery) return super.query(...args);
      checkout.isInPoolQuery = true;
      try {
        return super.query(...args);
      } finally {
        checkout.isInPoolQuery = false;
      }
    }

    override end(callback?: Callback<void>): Promise<void> | undefined {
      // Closing the object pool sets `ending`, but this is still the first call to `end`.
      if (this._endCallback === undefined) this.ending = false;
      return super.end(callback);
    }

    _isFull(): boolean {
      return false;
    }

    newClient({ callback }: { callback: Callback<Client> }): void {
      if (this[CHECKOUT] !== undefined) this[CHECKOUT].borrowClient(callback);
      else queueMicrotask(() => this[CHECKOUT]?.borrowClient(callback));
    }

    /** It is private, but programs call it to drop a client. A client that ends leaves the pool. */
    _remove(client: Client, callback: () => void = ignore): void {
      client.end(callback);
    }

    _pulseQueue(): void {
      if (this.ending) void this.objectPool.drain().then(() => invokeCallback(this._endCallback!));
    }

    toJSON(): Record<string, number> {
      return { total: this.totalCount, idle: this.idleCount, waiting: this.waitingCount };
    }

    [INSPECT](): string {
      return formatFields("MillpondPool", this.toJSON());
    }
  }
  // Some libraries, such as rate-limiter-flexible, recognize a pool by the name of its class.
  return Object.defineProperty(MillpondPool, "name", { value: Base.name });
}
