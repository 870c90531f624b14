import type { PooledObjectFactory } from "../../contract/factory.ts";
import type {
  GenericObjectPool,
  GenericObjectPoolOptions,
} from "../../generic/generic_object_pool.ts";
import { extendPool } from "./pool.ts";
import type { PoolClass } from "./types.ts";
import { validateAdapterOptions, validateConfig, validatePgModule } from "./validate_arguments.ts";

/** The structural type of the `pg` package. */
export interface PgModule {
  /** The class `pg.Pool`. */
  readonly Pool: new (config?: never) => object;
  /** The class `pg.Client`. */
  readonly Client: new (config?: never) => object;
}

/**
 * The result of {@linkcode createPgPool}: a `pg.Pool` that exposes its object pool.
 *
 * @typeParam Pg The `pg` package, as in `PgPool<typeof pg>`.
 */
export type PgPool<Pg extends PgModule> = InstanceType<Pg["Pool"]> & {
  /** For statistics, metrics, `drain({ timeout })`, and borrows with a signal or a priority. */
  readonly objectPool: GenericObjectPool<InstanceType<Pg["Client"]>>;
};

/**
 * The options of {@linkcode createPgPool}: those of a `GenericObjectPool`, and two more.
 *
 * @typeParam Client The type `pg.Client`.
 */
export interface PgPoolOptions<Client = unknown> extends GenericObjectPoolOptions<Client> {
  /**
   * Returns the factory to use in place of the pool's own, such as a `sharedLimitFactory` of it.
   */
  wrapFactory?: ((factory: PooledObjectFactory<Client>) => PooledObjectFactory<Client>) | undefined;
  /**
   * Whether to reuse a client whose borrower left a role or a custom setting such as `app.tenant`,
   * as `pg.Pool` does. By default it is closed, so that the next borrower cannot act as the last.
   *
   * @default {false}
   */
  keepSessionState?: boolean | undefined;
}

/** The pools of one copy of `pg` share a class, as its own do. */
const subclasses = /* @__PURE__ */ new WeakMap<PoolClass, ReturnType<typeof extendPool>>();

/**
 * Creates a `pg.Pool` backed by an object pool, for Drizzle, Kysely, Knex, Prisma or any library
 * that accepts one. A borrower never gets a client that is disconnected, busy, in a transaction or
 * in another borrower's role. A client's error never crashes the process, and every wait for a
 * client has a timeout.
 *
 * @typeParam Pg The `pg` package.
 * @param pg The `pg` package.
 * @param config What `new pg.Pool` takes, with the same meanings and defaults.
 * @param options The options of the object pool. They override `config`.
 * @returns An instance of `pg.Pool`. It connects at its first use.
 * @throws {TypeError} If an argument or an option is invalid, or `pg` would ignore part of
 * `config`.
 * @throws {RangeError} If an option is out of range, or `config.max` is negative.
 *
 * @example A pool whose callers wait through a restart of the server
 * ```ts
 * import { createPgPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 * import pg from "pg";
 *
 * const pool = createPgPool(pg, { database: "shop", max: 20 }, { retryCreate: true });
 * assert.ok(pool instanceof pg.Pool);
 * assert.equal(pool.objectPool.options.maxTotal, 20);
 * await pool.end();
 * ```
 */
export function createPgPool<Pg extends PgModule>(
  pg: Pg,
  config?: ConstructorParameters<Pg["Pool"]>[0],
  options?: PgPoolOptions<InstanceType<Pg["Client"]>>,
): PgPool<Pg>;
export function createPgPool(pg: PgModule, config?: unknown, options: object = {}): object {
  validatePgModule(pg);
  validateConfig(config);
  validateAdapterOptions(options);
  const Base = pg.Pool as PoolClass;
  const Pool = subclasses.get(Base) ?? extendPool(Base);
  subclasses.set(Base, Pool);
  return new Pool(config, options);
}
