export const PEER = "pg";

export interface Workload {
  id: string;
  title: string;
  callerCount: number;
  /** Returns one row, whose column `one` is 1. */
  sql: string;
}

const SHORT_SQL = "SELECT 1 AS one";
/** 4 kB, most of it a literal, so that the server parses it quickly and the pool's cost shows. */
const LONG_SQL = `SELECT 1 AS one WHERE '${"offset, reset and settings ".repeat(150)}' <> ''`;

export const WORKLOADS: readonly Workload[] = [1, 10, 100].flatMap((callerCount) => {
  const id = `postgres-${callerCount}`;
  const title = callerCount === 1 ? "One caller" : `${callerCount} callers`;
  return [
    { id, title, callerCount, sql: SHORT_SQL },
    { id: `${id}-long`, title: `${title}, 4 kB of SQL`, callerCount, sql: LONG_SQL },
  ];
});
