// One connection to Redis, by `Bun.RedisClient` or over `Deno.connect`. It never reconnects, since
// the pool replaces it.
import { Buffer } from "node:buffer";

export interface Redis {
  /** Runs a command. Wait for its reply before you send the next. */
  send(command: string, args: string[]): Promise<unknown>;
  close(): void;
}

interface ConnectOptions {
  /** Aborts the attempt to connect. */
  signal: AbortSignal;
  /** Called when the connection closes, for any reason. */
  onClose(cause: unknown): void;
}

declare const Bun: {
  RedisClient: new (url: string, options: { autoReconnect: boolean }) => Redis & {
    onclose(cause: unknown): void;
    connect(): Promise<void>;
  };
};

async function connectOnBun(url: URL, { signal, onClose }: ConnectOptions): Promise<Redis> {
  const client = new Bun.RedisClient(url.href, { autoReconnect: false });
  client.onclose = onClose;
  signal.addEventListener("abort", () => client.close());
  await client.connect();
  return client;
}

/** Deno has no Redis client. This one is enough for a server with no password and no TLS. */
async function connectOnDeno(url: URL, { signal, onClose }: ConnectOptions): Promise<Redis> {
  const port = Number(url.port || 6379);
  const socket = await Deno.connect({ hostname: url.hostname, port, signal });
  const writer = socket.writable.getWriter();
  let resolveReply: (reply: unknown) => void;

  // It also reads while idle, to detect that the server has closed the connection.
  async function readReplies(): Promise<never> {
    let bytes = Buffer.alloc(0);
    for await (const chunk of socket.readable) {
      bytes = Buffer.concat([bytes, chunk]);
      const parsed = parseReply(bytes);
      if (parsed === undefined) continue;
      resolveReply(parsed.reply);
      bytes = Buffer.alloc(0);
    }
    throw new Error("Redis closed the connection");
  }
  readReplies().catch(onClose);

  return {
    async send(command, args) {
      const bulkStrings = [command, ...args].map((text) =>
        `$${Buffer.byteLength(text)}\r\n${text}\r\n`
      );
      const replied = new Promise((resolve) => resolveReply = resolve);
      await writer.write(Buffer.from(`*${bulkStrings.length}\r\n${bulkStrings.join("")}`));
      const reply = await replied;
      if (reply instanceof Error) throw reply;
      return reply;
    },
    close: () => socket[Symbol.dispose](),
  };
}

/** Parses the reply that begins at `start`. Returns `undefined` if it is incomplete. */
function parseReply(bytes: Buffer, start = 0): { reply: unknown; end: number } | undefined {
  const lineEnd = bytes.indexOf("\r\n", start);
  if (lineEnd < 0) return undefined;
  const type = bytes.toString("utf8", start, start + 1);
  const line = bytes.toString("utf8", start + 1, lineEnd);
  const number = Number(line);
  let end = lineEnd + 2;

  if (type === "+") return { reply: line, end };
  if (type === "-") return { reply: new Error(line), end };
  if (type === ":") return { reply: number, end };
  if (number === -1) return { reply: null, end };
  if (type === "$") {
    if (bytes.length < end + number + 2) return undefined;
    return { reply: bytes.toString("utf8", end, end + number), end: end + number + 2 };
  }
  const items = [];
  while (items.length < number) {
    const item = parseReply(bytes, end);
    if (item === undefined) return undefined;
    items.push(item.reply);
    end = item.end;
  }
  return { reply: items, end };
}

export const connect: (url: URL, options: ConnectOptions) => Promise<Redis> = "Bun" in globalThis
  ? connectOnBun
  : connectOnDeno;
