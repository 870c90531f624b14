// Opens a tenant's file, by `bun:sqlite` on Bun and by `node:sqlite`, which Deno has built in.
import { mkdirSync } from "node:fs";
import process from "node:process";

export interface Database {
  /** Runs one statement, and returns its rows. */
  query(sql: string, ...values: string[]): unknown[];
  /** Closes the file, and rolls back a transaction that is still open. */
  close(): void;
}

const DATA_DIRECTORY = process.env.DATA_DIRECTORY ?? "build/tenants";

async function openOnBun(path: string): Promise<Database> {
  const specifier = "bun:sqlite"; // In a variable, so that Deno does not resolve it.
  const db = new (await import(specifier)).Database(path);
  // Not `db.prepare`, whose statements keep the file open and locked after `close`.
  return { query: (sql, ...values) => db.query(sql).all(...values), close: () => db.close() };
}

async function openOnDeno(path: string): Promise<Database> {
  const db = new (await import("node:sqlite")).DatabaseSync(path);
  return { query: (sql, ...values) => db.prepare(sql).all(...values), close: () => db.close() };
}

export async function openDatabase(tenant: string): Promise<Database> {
  mkdirSync(DATA_DIRECTORY, { recursive: true });
  const db = await ("Bun" in globalThis ? openOnBun : openOnDeno)(`${DATA_DIRECTORY}/${tenant}.db`);
  try {
    db.query("CREATE TABLE IF NOT EXISTS notes (text TEXT NOT NULL)");
    return db;
  } catch (error) {
    db.close(); // The pool cannot destroy an object that `create` has not returned.
    throw error;
  }
}
