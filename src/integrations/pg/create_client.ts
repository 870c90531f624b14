import { bindToContext } from "./callbacks.ts";
import type { Client, Pool } from "./types.ts";

/**
 * Constructs an unconnected client from the current config of a `pg.Pool`.
 *
 * @param connectTimeout The object pool's `hookTimeouts.create`.
 */
export function createClient(
  { options, Client }: Pick<Pool, "options" | "Client">,
  connectTimeout: number,
): Client {
  const descriptors = Object.getOwnPropertyDescriptors(options);
  // `pg` calls it from a socket listener, which on Deno has lost the request's context.
  if (typeof options.password === "function") {
    const { enumerable = false } = descriptors.password ?? {};
    descriptors.password = { value: bindToContext(options.password), enumerable, writable: true };
  }
  try {
    const client = new Client(Object.defineProperties({}, descriptors));
    configureConnectTimeout(client, connectTimeout);
    return client;
  } catch (error) {
    const code = "ERR_INVALID_URL";
    if (Object(error).code !== code && !/^Invalid URL/.test(Object(error).message)) throw error;
    // Neither the message nor a cause is kept, because on Deno the error quotes the password.
    throw Object.assign(new TypeError("Invalid URL"), { code });
  }
}

function configureConnectTimeout(client: Client, connectTimeout: number): void {
  const parameters = client.connectionParameters;
  if (client.connection !== undefined) {
    // The client's own timer would race the pool's.
    client._connectionTimeoutMillis = 0;
  } else if (parameters && !(Number(parameters.connect_timeout) > 0) && connectTimeout < Infinity) {
    // libpq connects on a thread that file I/O shares, and only its own timeout can stop it. That
    // is in whole seconds, and `pg` rounds less than a second down to 0, which means no limit.
    parameters.connect_timeout = Math.ceil(connectTimeout / 1_000);
  }
}
