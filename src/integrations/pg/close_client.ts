import type { Clock } from "../../contract/clock.ts";
import { ignore } from "./callbacks.ts";
import { getQueryQueue } from "./query_queue.ts";
import type { Client, Config, Connection } from "./types.ts";

/** How long the server has to close a socket, after a cancel request or a Terminate message. */
const CLOSE_TIMEOUT = 1_000;

/** Ends `client` gracefully, and destroys its socket after {@linkcode CLOSE_TIMEOUT}. */
export async function closeClient(client: Client, clock: Clock): Promise<void> {
  await waitForClose(client.connection, clock, (onClose) => client.end(onClose));
}

/**
 * Cancels the active query of `client`, and then closes it. PostgreSQL would not notice a closed
 * socket until that query ends. The order matters: PgBouncer forwards a cancel request only while
 * its client is connected.
 */
export async function cancelAndCloseClient(
  client: Client,
  connection: Connection,
  config: Config,
  clock: Clock,
): Promise<void> {
  // No further query may start. The client rejects those in its queue when the connection ends.
  client._ending = true;
  const queue = getQueryQueue(client);
  const unsent = queue.splice(0);
  let hasEnded = false;
  connection.prependListener("end", () => {
    hasEnded = true;
    for (const query of unsent.splice(0)) queue.push(query);
  });

  // In pipeline mode the server already has the later queries, and a request cancels only one.
  const maxRequests = 1 + (client._sentQueryQueue?.length ?? 0);
  for (let count = 0; count < maxRequests && client.readyForQuery === false; count++) {
    const isDelivered = await sendCancelRequest(client, connection, config, clock);
    if (hasEnded) return;
    if (!isDelivered) return void connection.stream.destroy();
  }
  // `client.end` would destroy the socket. This waits for the backend to exit, so that the client's
  // replacement does not exceed `max` on the server.
  await waitForClose(connection, clock, (onClose) => {
    connection.once("end", onClose);
    connection.end();
  });
}

/**
 * Sends the protocol's CancelRequest on a new socket, with the TLS settings of `connection`. It
 * needs no login and no free connection. Resolves to false if the server did not close that socket
 * in time.
 */
async function sendCancelRequest(
  { host, port, processID, secretKey }: Client,
  connection: Connection,
  { stream }: Config,
  clock: Clock,
): Promise<boolean> {
  const { ssl, sslNegotiation } = connection;
  const ConnectionClass = connection.constructor as new (config: object) => Connection;
  try {
    const request = new ConnectionClass({ stream, ssl, sslNegotiation });
    return await waitForClose(request, clock, (onClose) => {
      request.on("error", ignore);
      request.once("end", onClose);
      if (ssl && sslNegotiation !== "direct") request.once("connect", () => request.requestSsl());
      request.once(ssl ? "sslconnect" : "connect", () => request.cancel(processID, secretKey));
      if (host.startsWith("/")) request.connect(`${host}/.s.PGSQL.${port}`);
      else request.connect(port, host);
    });
  } catch {
    // The user's `stream` function threw. The client must be closed all the same.
    return false;
  }
}

/** Resolves to true at `onClose`, or destroys the socket at the timeout and resolves to false. */
function waitForClose(
  connection: Connection | undefined,
  clock: Clock,
  startClose: (onClose: () => void) => void,
): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const onTimeout = () => {
    resolve(false);
    connection?.stream.destroy();
  };
  const cancelTimer = clock.schedule(onTimeout, CLOSE_TIMEOUT, true);
  startClose(() => resolve(true));
  return promise.finally(cancelTimer);
}
