import { getActiveQuery, getQueryQueue } from "./query_queue.ts";
import type { Client, Connection, Query } from "./types.ts";

/** Receives the outcome of each query on a client, before the query's own callback does. */
export interface QueryObserver {
  /** @param tag The statement's command tag. An error counts as "ROLLBACK", which it implies. */
  onStatementEnd(tag: string): void;
  onQueryEnd(query: Query | undefined, isInTransaction: boolean): void;
}

/** Subscribes `observer` to a connected `client`. Neon's `connect` would remove the listeners. */
export function observeQueries(client: Client, observer: QueryObserver): void {
  if (client.connection === undefined) observeNativeCallbacks(client, observer);
  else observeMessages(client, client.connection, observer);
}

function observeMessages(client: Client, connection: Connection, observer: QueryObserver): void {
  // The client clears its active query on an error message, which precedes the transaction status.
  let failedQuery: Query | undefined;
  // Neon's client sends its first query during the login, whose own `readyForQuery` ends no query.
  let isLoggingIn = false;
  connection.once("backendKeyData", () => isLoggingIn = true);
  connection.on("commandComplete", ({ text }: { text: string }) => observer.onStatementEnd(text));
  connection.prependListener("errorMessage", () => {
    failedQuery = getActiveQuery(client);
    observer.onStatementEnd("ROLLBACK");
  });
  connection.prependListener("readyForQuery", ({ status }: { status: string }) => {
    const query = getActiveQuery(client) ?? failedQuery;
    failedQuery = undefined;
    if (isLoggingIn) isLoggingIn = false;
    else observer.onQueryEnd(query, status !== "I");
  });
}

/**
 * libpq hides the protocol's messages, so this wraps the callback of each query as it is queued.
 */
function observeNativeCallbacks(client: Client, observer: QueryObserver): void {
  const pulseQueue = client._pulseQueryQueue;
  if (pulseQueue === undefined) return;
  const observed = new WeakSet<Query>();
  client._pulseQueryQueue = (...args) => {
    const query = getQueryQueue(client).at(-1);
    if (query?.callback !== undefined && !observed.has(query)) {
      const { callback } = query;
      observed.add(query);
      query.callback = (error, results) => {
        // A failed query has no results, so any of its statements may have run and committed.
        const tags = error
          ? ["SET", "COMMIT", "ROLLBACK"]
          : [results].flat().map((result) => String(Object(result).command));
        // The observer may replace the callback.
        query.callback = callback;
        for (const tag of tags) observer.onStatementEnd(tag);
        observer.onQueryEnd(query, client.getTransactionStatus?.() !== "I");
        query.callback(error, results);
      };
    }
    pulseQueue.apply(client, args);
  };
}
