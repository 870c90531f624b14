// Serves a handler of web requests through `node:http`, which Deno and Bun have too. `Deno.serve`
// is unsuitable: in Deno 2.9 its `shutdown` fails a request whose body is still arriving.
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { getNumericSetting, getSetting } from "./host.ts";

/** Handles a request. `signal` aborts if the client disconnects. */
type Handler = (request: Request, signal: AbortSignal) => Promise<Response>;

/** Serves HTTP on `HOST` and `PORT`. Returns a function that stops once every response is sent. */
export function listen(handler: Handler): () => Promise<void> {
  const pendingResponses = new Set<Promise<unknown>>();
  const server = createServer((incoming, outgoing) => {
    const closed: Promise<unknown> = new Promise((resolve) => outgoing.once("close", resolve))
      .then(() => pendingResponses.delete(closed));
    pendingResponses.add(closed);
    sendResponse(incoming, outgoing).catch(() => outgoing.destroy());
  });

  async function sendResponse(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const controller = new AbortController();
    outgoing.once("close", () => outgoing.writableEnded || controller.abort());
    const { method = "GET", url = "/" } = incoming;
    const body = method === "POST" ? await text(incoming) : null;
    const request = new Request(`http://localhost${url}`, { method, body });
    const response = await handler(request, controller.signal);
    // Otherwise a keep-alive connection would deliver more requests.
    if (!server.listening) outgoing.setHeader("Connection", "close");
    outgoing.writeHead(response.status, Object.fromEntries(response.headers));
    outgoing.end(await response.text());
  }

  const host = getSetting("HOST", "127.0.0.1");
  server.listen(getNumericSetting("PORT", 8000), host, () => {
    console.log(`Listening on http://${host}:${(server.address() as AddressInfo).port}`);
  });
  return async () => {
    server.close();
    while (pendingResponses.size > 0) await Promise.all(pendingResponses);
    // `close` alone can wait for a connection that has never sent a request.
    server.closeAllConnections();
  };
}
