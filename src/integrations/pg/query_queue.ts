// Access to a client's private query queue, under the names of both `pg` and Neon's driver.
import type { Client, ClientClass, Done, Query } from "./types.ts";

/** The query whose results the client is reading. After an error message there is none. */
export function getActiveQuery(client: Client): Query | undefined {
  return ("_activeQuery" in client ? client._activeQuery : client.activeQuery) ?? undefined;
}

/** The client's own array of the queries that it has not sent yet. */
export function getQueryQueue(client: Client): Query[] {
  return client._queryQueue ?? client.queryQueue ?? [];
}

/** The active query and those that follow it, in order. */
export function listQueries(client: Client): Query[] {
  const active = getActiveQuery(client);
  return [...active ? [active] : [], ...client._sentQueryQueue ?? [], ...getQueryQueue(client)];
}

/** The last element of {@linkcode listQueries}, without the allocation. */
export function getLastQuery(client: Client): Query | undefined {
  const queue = getQueryQueue(client);
  if (queue.length > 0) return queue.at(-1);
  return client._sentQueryQueue?.length ? client._sentQueryQueue.at(-1) : getActiveQuery(client);
}

/**
 * Sends an empty query, the cheapest that the server answers. If possible it bypasses
 * `client.query`, which tracers patch, and then returns the query object.
 */
export function sendEmptyQuery(client: Client, done: Done): Query | undefined {
  const { Query } = client.constructor as ClientClass;
  if (!(client.connection && client._pulseQueryQueue && Query)) {
    return void client.query("").then(() => done(), done);
  }
  const query = new Query("", undefined, done);
  getQueryQueue(client).push(query);
  client._pulseQueryQueue();
  return query;
}
