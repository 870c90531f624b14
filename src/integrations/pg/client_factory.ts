import type { CreateContext, DestroyReason, PooledObjectFactory } from "../../contract/factory.ts";
import type { PooledObject } from "../../contract/pooled_object.ts";
import type { GenericObjectPool } from "../../generic/generic_object_pool.ts";
import { ignore } from "./callbacks.ts";
import type { ConnectRequests } from "./connect_requests.ts";
import { createClient } from "./create_client.ts";
import {
  createChangedSettingsError,
  createReleasedInTransactionError,
  SetupTransactionError,
} from "./errors.ts";
import { HealthCheck } from "./health_check.ts";
import { Session } from "./session.ts";
import type { Client, Pool } from "./types.ts";

/** Creates, checks and closes the clients of a `pg.Pool`, and emits its events as `pg` does. */
export class ClientFactory implements PooledObjectFactory<Client> {
  readonly #pgPool: Pool;
  readonly #requests: ConnectRequests;
  readonly #getObjectPool: () => GenericObjectPool<Client>;
  readonly #keepSessionState: boolean;
  readonly #healthCheck: HealthCheck;
  readonly #connecting = new Set<Session>();
  readonly #sessions = new Map<Client, Session>();
  readonly #printedWarnings = new Set<"transaction" | "settings">();

  /** @param getObjectPool Returns the object pool, which is constructed after its factory. */
  constructor(
    pgPool: Pool,
    requests: ConnectRequests,
    getObjectPool: () => GenericObjectPool<Client>,
    keepSessionState: boolean,
  ) {
    this.#pgPool = pgPool;
    this.#requests = requests;
    this.#getObjectPool = getObjectPool;
    this.#keepSessionState = keepSessionState;
    this.#healthCheck = new HealthCheck(getObjectPool, this.#sessions);
  }

  /** The session of each client that `create` has returned, until `destroy` starts. */
  get sessions(): ReadonlyMap<Client, Session> {
    return this.#sessions;
  }

  get connectingCount(): number {
    return this.#connecting.size;
  }

  /** How many clients are connecting or open. As in `pg.Pool`, a closing client does not count. */
  get totalCount(): number {
    return this.#connecting.size + this.#sessions.size;
  }

  /** Lists the clients that `totalCount` counts. */
  listClients(): Client[] {
    return [...this.#sessions.values(), ...this.#connecting].map(({ client }) => client);
  }

  create(context: CreateContext): Promise<Client> {
    return this.#requests.runInCallerContext(() => this.#create(context));
  }

  /** Repeats the check of `passivate`, since a borrower can send a query after its release. */
  activate(client: Client): Promise<void> | void {
    const session = this.#sessions.get(client)!;
    if (this.#pgPool.options.allowExitOnIdle) client.ref?.();
    if (session.isReusable) return session.startLease();
    return session.waitForQueries().then(() => {
      assertNoLeftoverState(session);
      session.startLease();
    });
  }

  async validate(client: Client): Promise<boolean> {
    await this.#healthCheck.checkSession(this.#sessions.get(client)!);
    return true;
  }

  passivate(client: Client): Promise<void> | void {
    const session = this.#sessions.get(client)!;
    session.endLease();
    if (!session.isBusy) return this.#finishPassivate(session);
    return session.waitForQueries().then(() => this.#finishPassivate(session));
  }

  async destroy(
    client: Client,
    pooled: PooledObject<Client>,
    reason: DestroyReason,
  ): Promise<void> {
    const pgPool = this.#pgPool;
    const { hookTimeouts } = this.#getObjectPool().options;
    const closed = this.#sessions.get(client)!.close(hookTimeouts.passivate);
    this.#sessions.delete(client);
    const isExpended = pooled.borrowedCount >= Number(pgPool.options.maxUses);
    pgPool.log(`remove ${isExpended ? "expended" : reason === "evicted" ? "idle" : reason} client`);
    await closed;
    pgPool.emit("remove", client);
  }

  async #create({ signal, invalidate, retire }: CreateContext): Promise<Client> {
    const { clock, hookTimeouts } = this.#getObjectPool().options;
    const client = createClient(this.#pgPool, hookTimeouts.create);
    const session: Session = new Session(client, {
      config: this.#pgPool.options,
      clock,
      keepSessionState: this.#keepSessionState,
      onDisconnect: (error) => this.#onDisconnect(session, error, invalidate),
      retire,
    });
    const onAbort = () => session.abort(signal.reason);
    signal.addEventListener("abort", onAbort);
    this.#connecting.add(session);
    try {
      await this.#connect(session, signal);
      await this.#setUp(session);
      this.#sessions.set(client, session);
      return client;
    } finally {
      this.#connecting.delete(session);
      signal.removeEventListener("abort", onAbort);
    }
  }

  async #connect(session: Session, signal: AbortSignal): Promise<void> {
    const pgPool = this.#pgPool;
    pgPool.log("connecting new client");
    const login = session.connect();
    void this.#healthCheck.useAsProbe(session, login, signal);
    try {
      await login;
    } catch (error) {
      // `pg` leaves the socket open after a client-side failure, such as a missing password.
      session.destroySocket(error);
      pgPool.log("client failed to connect", error);
      throw error;
    }
  }

  /** Runs `onConnect`, the `connect` listeners and `verify`, in the same order as `pg.Pool`. */
  async #setUp(session: Session): Promise<void> {
    const pgPool = this.#pgPool;
    const { options } = pgPool;
    const { client, state } = session;
    let hasEmittedConnect = false;
    try {
      pgPool.log("new client connected");
      if (options.onConnect) {
        await session.waitForCallback(async (done) => {
          await options.onConnect!(client);
          done();
        });
      }
      hasEmittedConnect = true;
      pgPool.emit("connect", client);
      if (options.verify) await session.waitForCallback((done) => options.verify!(client, done));
      // Nothing else awaits the queries that a listener sends.
      await session.waitForQueries();
      if (state.isInTransaction) throw new SetupTransactionError();
      state.endSetup();
    } catch (error) {
      await session.close();
      if (hasEmittedConnect) pgPool.emit("remove", client);
      throw error;
    }
  }

  /** A `passivate` that throws destroys its client, and the object pool emits the error. */
  #finishPassivate(session: Session): void {
    const { isInTransaction, changedSettings } = session.state;
    session.assertOpen();
    if (isInTransaction) throw this.#warnOnce("transaction", createReleasedInTransactionError());
    if (changedSettings.size > 0) {
      // It can happen after each request, and it loses no data, so one report is enough.
      if (this.#printedWarnings.has("settings")) return session.retire();
      throw this.#warnOnce("settings", createChangedSettingsError(changedSettings));
    }
    if (this.#pgPool.options.allowExitOnIdle) session.client.unref?.();
  }

  /**
   * Prints the first `error` of each `kind`, because a program written for `pg.Pool` does not
   * listen to the object pool. Returns `error`.
   */
  #warnOnce(kind: "transaction" | "settings", error: Error): Error {
    if (!this.#printedWarnings.has(kind)) console.warn(`millpond: ${error.message}`);
    this.#printedWarnings.add(kind);
    return error;
  }

  #onDisconnect(
    { client, isActive }: Session,
    error: Error | undefined,
    invalidate: CreateContext["invalidate"],
  ): void {
    const pgPool = this.#pgPool;
    const objectPool = this.#getObjectPool();
    if (!this.#sessions.has(client)) return;
    if (error !== undefined) pgPool.log("client failed", error);
    // As in `pg.Pool`, an active client's error goes to its own listeners, and an idle client's to
    // the pool's. Without one `pg.Pool` crashes the process, and here the object pool emits it.
    const hasListener = isActive
      ? client.listenerCount("error") > 1
      : pgPool.listenerCount("error") > 0;
    const removeClient = () => {
      if (error !== undefined && !hasListener) invalidate(error);
      objectPool.invalidateObject(client).catch(ignore);
    };
    // As in `pg.Pool`, the borrower receives the error while it can still release the client.
    if (isActive) return void objectPool.options.clock.schedule(removeClient, 0, true);
    removeClient();
    if (error === undefined || !hasListener) return;
    // Not enumerable, so that logging the error does not print the client.
    Object.defineProperty(error, "client", { value: client, configurable: true, writable: true });
    pgPool.emit("error", error, client);
  }
}

function assertNoLeftoverState({ state }: Session): void {
  if (state.isInTransaction) throw createReleasedInTransactionError();
  if (state.changedSettings.size > 0) throw createChangedSettingsError(state.changedSettings);
}
