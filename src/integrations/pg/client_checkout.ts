import { RESOLVED } from "../../util/promises.ts";
import type { PooledObjectFactory } from "../../contract/factory.ts";
import type {
  GenericObjectPool,
  GenericObjectPoolOptions,
} from "../../generic/generic_object_pool.ts";
import { type Callback, ignore, invokeCallback } from "./callbacks.ts";
import { ClientFactory } from "./client_factory.ts";
import { ConnectRequest, ConnectRequests } from "./connect_requests.ts";
import { toPgError } from "./errors.ts";
import { EvictionTimer } from "./eviction_timer.ts";
import { createObjectPool } from "./object_pool.ts";
import { getLastQuery, listQueries } from "./query_queue.ts";
import type { Session } from "./session.ts";
import type { Client, Done, Pool, Query } from "./types.ts";

/** `PgPoolOptions`, with the adapter's own type for a client. */
export interface CheckoutOptions extends GenericObjectPoolOptions<Client> {
  wrapFactory?: ((factory: PooledObjectFactory<Client>) => PooledObjectFactory<Client>) | undefined;
  keepSessionState?: boolean | undefined;
}

/** Borrows the clients of a `pg.Pool` from an object pool, and returns them on `release`. */
export class ClientCheckout {
  readonly objectPool: GenericObjectPool<Client>;
  readonly factory: ClientFactory;
  /** Whether the synchronous part of `pool.query` is on the stack. */
  isInPoolQuery = false;
  readonly #pgPool: Pool;
  readonly #requests = new ConnectRequests();
  readonly #evictionTimer: EvictionTimer | undefined;

  constructor(
    pgPool: Pool,
    { wrapFactory = (factory) => factory, keepSessionState = false, ...options }: CheckoutOptions,
  ) {
    const getObjectPool = () => this.objectPool;
    this.#pgPool = pgPool;
    this.factory = new ClientFactory(pgPool, this.#requests, getObjectPool, keepSessionState);
    this.objectPool = createObjectPool(wrapFactory(this.factory), pgPool.options, options);
    this.objectPool.on("close", () => pgPool.ending = pgPool.ended = true);
    // No run is added to a schedule that the user chose, or to one whose runs send queries.
    if (options.timeBetweenEvictionRuns === undefined && !options.testWhileIdle) {
      this.#evictionTimer = new EvictionTimer(this.objectPool);
    }
  }

  /** Serves a call to `connect` in one promise reaction, since every query pays for each. */
  borrowClient(callback: Callback<Client>): void {
    const pool = this.objectPool;
    const wasQueued = pool.numIdle > 0 || this.factory.totalCount >= pool.options.maxTotal;
    const request = new ConnectRequest();
    this.#requests.startBorrow(request, pool).then((client) => {
      this.#requests.remove(request);
      this.#deliverClient(client, callback);
    }, (error) => {
      this.#requests.remove(request);
      invokeCallback(callback, toPgError(error, wasQueued), undefined, ignore);
    });
  }

  /**
   * Wraps `sendQuery`, the callback that `pool.query` passes to `connect`, to identify its query.
   */
  trackPoolQuery(sendQuery: Callback<Client>): Callback<Client> {
    return (error, client, release) => {
      const previousQuery = client && getLastQuery(client);
      sendQuery(error, client, release);
      const query = client && getLastQuery(client);
      if (query !== previousQuery) this.factory.sessions.get(client!)?.state.setPoolQuery(query);
    };
  }

  #deliverClient(client: Client, callback: Callback<Client>): void {
    const session = this.factory.sessions.get(client);
    // The packet that ended its last query can also have contained a fatal error.
    if (!session?.isOpen) {
      this.#returnClient(client, false);
      return this.borrowClient(callback);
    }
    client.release = this.#createRelease(session);
    try {
      const previousQuery = getLastQuery(client);
      if (this.#pgPool.emit("acquire", client)) markListenerQueries(session, previousQuery);
    } catch (error) {
      this.#returnClient(client, true);
      return invokeCallback(callback, error, undefined, ignore);
    }
    invokeCallback(callback, undefined, client, client.release);
  }

  #createRelease(session: Session): Done {
    const { client } = session;
    let isReleased = false;
    return (error) => {
      if (isReleased) {
        throw new Error("Release called on client which has already been released to the pool.");
      }
      isReleased = true;
      try {
        const previousQuery = getLastQuery(client);
        if (this.#pgPool.emit("release", error, client)) {
          markListenerQueries(session, previousQuery);
        }
      } finally {
        const shouldReuse = !error && session.isOpen;
        if (shouldReuse) session.markReleased();
        this.#returnClient(client, shouldReuse);
      }
    };
  }

  /** The object pool rejects only if the lease has already ended, which needs no handling. */
  #returnClient(client: Client, shouldReuse: boolean): void {
    const pool = this.objectPool;
    const returned = shouldReuse ? pool.returnObject(client) : pool.invalidateObject(client);
    if (returned !== RESOLVED) returned.catch(ignore);
    if (shouldReuse) this.#evictionTimer?.ensureScheduled();
  }
}

/** Attributes the queries after `previousQuery` to a listener, instead of the borrower. */
function markListenerQueries({ client, state }: Session, previousQuery: Query | undefined): void {
  if (getLastQuery(client) === previousQuery) return;
  const queries = listQueries(client);
  const start = previousQuery === undefined ? 0 : queries.indexOf(previousQuery) + 1;
  for (const query of queries.slice(start)) state.addListenerQuery(query);
}
