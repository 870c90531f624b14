import { GenericKeyedObjectPool } from "@millpond/pool";
import { type Database, openDatabase } from "./open.ts";

// The pool calls a database's own `close`, and divides the four slots fairly between tenants.
export const pool: GenericKeyedObjectPool<string, Database> = new GenericKeyedObjectPool(
  (tenant) => ({ create: () => openDatabase(tenant) }),
  { name: "tenants", maxTotal: 4, maxTotalPerKey: 1, jobDefaults: { timeout: 5_000 } },
);
