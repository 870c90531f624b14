// The members of `pg` that the adapter uses, since it never imports the package. A member is
// optional if the native client or Neon's client lacks it.
import type { Callback } from "./callbacks.ts";

/** A Node-style callback with no result. */
export type Done = (error?: unknown) => void;

interface Emitter {
  on(event: string, listener: (payload: never) => void): unknown;
  prependListener(event: string, listener: (payload: never) => void): unknown;
  once(event: string, listener: () => void): unknown;
  off(event: string, listener: () => void): unknown;
  emit(event: string, ...payload: unknown[]): unknown;
  listenerCount(event: string, listener?: unknown): number;
}

interface Socket {
  readonly bytesRead?: number;
  readonly bytesWritten?: number;
  destroy(): unknown;
}

/** A `pg.Connection`: the wire protocol on one socket. It emits each message from the server. */
export interface Connection extends Emitter {
  readonly stream: Socket;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  /** The SQL text of each prepared statement, by name. */
  readonly parsedStatements: Readonly<Record<string, string>>;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
  end(): unknown;
}

/** A `pg.Query`, or a custom query such as a cursor. */
export interface Query {
  readonly text?: string;
  readonly name?: string;
  readonly values?: readonly unknown[] | null;
  /** The cursor that a `pg-query-stream` reads. */
  readonly cursor?: Query;
  callback?: Callback<unknown>;
}

/** A `pg.Client`. Only its private members show whether it is busy or ending. */
export interface Client extends Emitter {
  connect(done: Done): unknown;
  query(text: string): PromiseLike<unknown>;
  end(done: () => void): unknown;
  ref?(): void;
  unref?(): void;
  release?: Done;
  readonly host: string;
  readonly port: number;
  readonly processID: number;
  readonly secretKey: number;
  /** The native client has none. */
  readonly connection?: Connection;
  readonly connectionParameters?: {
    readonly query_timeout?: number | string | false;
    connect_timeout?: number | string;
  };
  readonly readyForQuery?: boolean;
  _connectionTimeoutMillis?: number;
  _ending?: boolean;
  readonly _queryable?: boolean;
  readonly _activeQuery?: Query | null;
  readonly _queryQueue?: Query[];
  /** In pipeline mode, the queries that were sent after the active one. */
  readonly _sentQueryQueue?: readonly Query[];
  _pulseQueryQueue?(...args: unknown[]): void;
  /** Neon's name for `_activeQuery`. On `pg`, reading it prints a deprecation warning. */
  readonly activeQuery?: Query | null;
  /** Neon's name for `_queryQueue`, likewise. */
  readonly queryQueue?: Query[];
  /** The native client has these three in place of `readyForQuery` and the protocol's messages. */
  _hasActiveQuery?(): unknown;
  readonly _pipelineInFlight?: boolean;
  getTransactionStatus?(): string | null;
}

/** The class `pg.Client`. */
export interface ClientClass {
  new (config: Config): Client;
  /** The class of its plain queries. A cursor or a stream has another. */
  readonly Query?: new (text: string, values: undefined, done: Done) => Query;
}

/** The config of a `pg.Pool`. Its clients receive all of it, and read more than is listed here. */
export interface Config {
  password?: unknown;
  /** A function that creates a socket, or the socket itself. */
  stream?: unknown;
  max?: number | string;
  poolSize?: number | string;
  min?: number | string;
  maxUses?: number | string;
  maxLifetimeSeconds?: number | string;
  idleTimeoutMillis?: number | string | null;
  connectionTimeoutMillis?: number | string;
  allowExitOnIdle?: boolean;
  onConnect?(client: Client): unknown;
  verify?(client: Client, done: Done): unknown;
}

/** A `pg.Pool`. */
export interface Pool extends Emitter {
  /** A copy of its config, with the defaults filled in. */
  readonly options: Config;
  readonly Client: ClientClass;
  readonly Promise: Pick<PromiseConstructor, "resolve">;
  ending: boolean;
  ended: boolean;
  /** Set by `end`. */
  readonly _endCallback?: Callback<void>;
  log(...messages: unknown[]): void;
  connect(callback?: Callback<Client>): Promise<Client> | undefined;
  query(...args: unknown[]): unknown;
  end(callback?: Callback<void>): Promise<void> | undefined;
}

/** The class `pg.Pool`. */
export type PoolClass = new (config: Config | undefined) => Pool;
