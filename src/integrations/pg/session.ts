import type { Clock } from "../../contract/clock.ts";
import { ignore } from "./callbacks.ts";
import { cancelAndCloseClient, closeClient } from "./close_client.ts";
import { observeQueries } from "./query_observer.ts";
import { getActiveQuery, getQueryQueue, sendEmptyQuery } from "./query_queue.ts";
import { SessionState } from "./session_state.ts";
import type { Client, ClientClass, Config, Done, Query } from "./types.ts";

/** How long a cursor or a stream may go unread after its client is released. */
const CURSOR_IDLE_TIMEOUT = 1_000;

/** What a {@linkcode Session} needs from its pool. */
export interface SessionOptions {
  readonly config: Config;
  readonly clock: Clock;
  readonly keepSessionState: boolean;
  /** Called at most once, if the client fails or its borrower ends it. */
  onDisconnect(error: Error | undefined): void;
  /** Makes the pool destroy the client instead of reusing it. */
  retire(): void;
}

/** One client's connection: whether it is open, busy or reusable, and how it closes. */
export class Session {
  readonly client: Client;
  readonly state: SessionState;
  readonly #options: SessionOptions;
  /** Why the connection closed, once it has. */
  #closeReason: { readonly error: unknown } | undefined;
  /** Rejects the latest `waitForCallback`. Hooks do not overlap, so there is one at a time. */
  #rejectWait: Done | undefined;
  #ping:
    | { readonly query: Query | undefined; readonly result: PromiseWithResolvers<void> }
    | undefined;
  /** It is "released" from a `release` with no error until `passivate`, which the pool may skip. */
  #leaseState: "none" | "active" | "released" = "none";

  constructor(client: Client, options: SessionOptions) {
    this.client = client;
    this.state = new SessionState(client, !options.keepSessionState);
    this.#options = options;
    this.#addListeners();
  }

  get isOpen(): boolean {
    const { _ending, _queryable } = this.client;
    return this.#closeReason === undefined && !_ending && _queryable !== false;
  }

  /** Whether a query is running or queued. A ping changes no state, so it does not count. */
  get isBusy(): boolean {
    const { client } = this;
    // Inside a query's callback `readyForQuery` is true, although more queries may be queued.
    return (client.readyForQuery === false && !this.#isPinging) || Boolean(
      getQueryQueue(client).length || client._sentQueryQueue?.length ||
        client._hasActiveQuery?.() || client._pipelineInFlight,
    );
  }

  /** Whether the next borrower can have the client as it is. */
  get isReusable(): boolean {
    const { state } = this;
    return this.isOpen && !this.isBusy && !state.isInTransaction &&
      state.changedSettings.size === 0;
  }

  /** Whether the client is between `startLease` and `endLease`. */
  get isActive(): boolean {
    return this.#leaseState !== "none";
  }

  /** The promise of `ping`, until it resolves. */
  get pendingPing(): Promise<void> | undefined {
    return this.#ping?.result.promise;
  }

  async connect(): Promise<void> {
    await this.waitForCallback((done) => this.client.connect(done));
    observeQueries(this.client, this.state);
  }

  assertOpen(): void {
    if (!this.isOpen) throw this.#closeReason?.error ?? createTerminatedError();
  }

  startLease(): void {
    this.#leaseState = "active";
  }

  markReleased(): void {
    this.#leaseState = "released";
  }

  endLease(): void {
    this.#leaseState = "none";
    this.#addListeners();
  }

  retire(): void {
    this.#options.retire();
  }

  /** Sends an empty query unless one is pending. Resolves on its response or on disconnection. */
  ping(): Promise<void> {
    if (this.#ping !== undefined) return this.#ping.result.promise;
    if (!this.isOpen) return Promise.resolve();
    const { connection } = this.client;
    const result = Promise.withResolvers<void>();
    const query = sendEmptyQuery(this.client, (error) => {
      if (!error) this.#endPing();
      else if (connection === undefined) this.destroySocket(error);
      // An error is a response too, unless the server then disconnects instead of becoming ready.
      else connection.once("readyForQuery", () => this.#endPing());
    });
    this.#ping = { query, result };
    return result.promise;
  }

  /** Calls `start` and waits for `done`. Rejects if `start` fails or the connection closes. */
  waitForCallback(start: (done: Done) => unknown): Promise<void> {
    return new Promise((resolve, reject) => {
      this.assertOpen();
      this.#rejectWait = reject;
      const result = start((error) => error ? reject(error) : resolve());
      Promise.resolve(result).catch(reject);
    });
  }

  /**
   * Waits until no query is running or queued, and rejects if the connection closes. A query's
   * error precedes the transaction status, so `state` is current only afterwards.
   */
  async waitForQueries(): Promise<void> {
    while (this.isBusy) await this.#waitForProgress();
    this.assertOpen();
  }

  /**
   * Cancels the running query, if there is one, and closes the connection. It never rejects.
   *
   * @param releaseTimeout How long the queries of a client that was released normally may run on.
   */
  async close(releaseTimeout = 0): Promise<void> {
    const { client } = this;
    const { connection } = client;
    const { config, clock } = this.#options;
    if (this.#leaseState === "released" && this.isBusy) {
      const onTimeout = () => this.#markClosed(createTerminatedError());
      const cancelTimer = this.#scheduleTimeout(onTimeout, releaseTimeout);
      await this.waitForQueries().catch(ignore).finally(cancelTimer);
    }
    const hasRunningQuery = this.#hasRunningQuery;
    this.#markClosed(createTerminatedError());
    this.#addListeners();
    // The native client's `cancel` blocks the event loop until the server responds.
    if (!hasRunningQuery || connection === undefined) await closeClient(client, clock);
    else await cancelAndCloseClient(client, connection, config, clock);
  }

  /** Rejects the current wait with `reason`. The socket stays open only for `close` to cancel. */
  abort(reason: unknown): void {
    if (this.#hasRunningQuery) this.#markClosed(reason);
    else this.destroySocket(reason);
  }

  /** Drops the connection at once, and rejects the current wait with `reason`. */
  destroySocket(reason: unknown): void {
    const { client } = this;
    this.#markClosed(reason);
    if (client.connection !== undefined) client.connection.stream.destroy();
    else client.end?.(ignore);
  }

  /** It is called again after each lease, since a borrower may call `removeAllListeners`. */
  #addListeners(): void {
    const { client } = this;
    const listener = this.#onDisconnect;
    if (client.listenerCount("error", listener) === 0) client.on("error", listener);
    if (client.listenerCount("end", listener) === 0) client.on("end", listener);
  }

  #endPing(): void {
    this.#ping?.result.resolve();
    this.#ping = undefined;
  }

  get #isPinging(): boolean {
    return this.#ping?.query !== undefined && this.#ping.query === getActiveQuery(this.client);
  }

  get #hasRunningQuery(): boolean {
    const { client } = this;
    return getActiveQuery(client) !== undefined && !this.#isPinging && !client._ending;
  }

  /**
   * How long the active query may go without traffic before it counts as abandoned. A caller may
   * await a plain query until `query_timeout`. A cursor or a stream ends only if it is read.
   */
  get #queryIdleTimeout(): number {
    const { client } = this;
    const query = getActiveQuery(client);
    const { Query = Object } = client.constructor as ClientClass;
    if (query && !(query instanceof Query)) return CURSOR_IDLE_TIMEOUT;
    return Number(client.connectionParameters?.query_timeout) || Infinity;
  }

  get #transferredBytes(): number {
    const { bytesRead = 0, bytesWritten = 0 } = this.client.connection?.stream ?? {};
    return bytesRead + bytesWritten;
  }

  /**
   * Waits for the queue to drain or for the idle timeout. Rejects if there was no traffic by then.
   */
  async #waitForProgress(): Promise<void> {
    const { client } = this;
    const timeout = this.#queryIdleTimeout;
    const initialBytes = this.#transferredBytes;
    // Neon's socket does not count bytes.
    let hasReceivedMessage = false;
    const onMessage = () => hasReceivedMessage = true;
    let cleanUp = ignore;
    await this.waitForCallback((done) => {
      const onTimeout = () => {
        if (hasReceivedMessage || this.#transferredBytes !== initialBytes) return done();
        done(new Error(`Cannot reuse a client as its query had no traffic for ${timeout} ms`));
      };
      const cancelTimer = this.#scheduleTimeout(onTimeout, timeout);
      client.on("drain", done);
      client.connection?.on("message", onMessage);
      cleanUp = () => {
        cancelTimer();
        client.off("drain", done);
        client.connection?.off("message", onMessage);
      };
    }).finally(() => cleanUp());
  }

  /** Returns the function that cancels the timer. */
  #scheduleTimeout(onTimeout: () => void, timeout: number): () => void {
    return timeout < Infinity ? this.#options.clock.schedule(onTimeout, timeout, false) : ignore;
  }

  readonly #onDisconnect = (error?: Error): void => {
    if (this.#markClosed(error ?? createTerminatedError())) this.#options.onDisconnect(error);
  };

  /** Returns false if the session was already closed. */
  #markClosed(error: unknown): boolean {
    if (this.#closeReason !== undefined) return false;
    this.#closeReason = { error };
    this.#rejectWait?.(error);
    this.#endPing();
    return true;
  }
}

function createTerminatedError(): Error {
  return new Error("Connection terminated");
}
