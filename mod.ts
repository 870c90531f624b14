/**
 * An object pool for Deno and Bun, which also runs on Node and in browsers. It pools threads,
 * subprocesses, browsers, sockets and database connections, in servers that must not hang, leak or
 * lend one object twice.
 *
 * {@linkcode WorkerPool} calls the functions of a module on threads, with their types:
 *
 * ```ts
 * import { WorkerPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 *
 * // For a file: new WorkerPool<typeof import("./tasks.ts")>(new URL("./tasks.ts", import.meta.url))
 * const url = "data:text/javascript,export const square = (value) => value * value";
 * await using pool = new WorkerPool<{ square(value: number): number }>(url);
 *
 * assert.equal(await pool.call("square", [12], { timeout: 5_000 }), 144);
 * ```
 *
 * {@linkcode GenericObjectPool} pools any object that a factory creates. If a job is aborted, times
 * out or loses its object, only that job fails, and the object is replaced:
 *
 * ```ts
 * import { GenericObjectPool } from "@millpond/pool";
 * import assert from "node:assert/strict";
 * import { DatabaseSync } from "node:sqlite";
 *
 * await using pool = new GenericObjectPool({
 *   create: () => new DatabaseSync(":memory:"),
 *   destroy: (database) => database.close(),
 * }, { maxTotal: 4 });
 *
 * const row = await pool.run((database) => database.prepare("SELECT 1 AS one").get());
 * assert.equal(row?.one, 1);
 * ```
 *
 * - {@linkcode GenericKeyedObjectPool} has a pool for each host or tenant, under one total.
 * - {@linkcode createPgPool} returns a `pg.Pool` that runs on millpond.
 * - {@linkcode SyncPool} reuses buffers in code that cannot `await`.
 * - `@millpond/pool/testkit` is a conformance kit that finds the bugs in any pool.
 *
 * @module
 */

export * from "./src/contract/mod.ts";
export * from "./src/jobs/mod.ts";
export * from "./src/base/mod.ts";
export * from "./src/generic/mod.ts";
export * from "./src/unbounded/mod.ts";
export * from "./src/sync/mod.ts";
export * from "./src/worker/mod.ts";
export * from "./src/decorators/mod.ts";
export * from "./src/integrations/mod.ts";
