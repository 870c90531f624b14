import { settlesPromptly } from "../util/promises.ts";
import { createJobStream, type StreamingJob } from "./job_stream.ts";
import { assertNotLazy } from "./lazy_value.ts";
import { createSourceReader, type SourceReader } from "./source.ts";

/** How many chunks of a body are read before its consumer requests them. */
const READ_AHEAD_COUNT = 16;

/** The `Response` constructor refuses a higher status, although `fetch` can receive one. */
const MAX_STATUS = 599;

/**
 * The content codings that a `fetch` may decode, each with the first bytes of its data in hex.
 * Brotli data has no signature, and every runtime decodes it by default.
 */
const CODING_SIGNATURES = /* @__PURE__ */ new Map([
  ["gzip", /^1f/],
  ["x-gzip", /^1f/],
  ["deflate", /^78(01|5e|9c|da)/],
  ["zstd", /^28b5/],
  ["br", undefined],
]);

/** A `Response` whose body is not complete, and so may still use the pooled object. */
export interface IncompleteResponse {
  readonly response: Response;
  /** The base class of `response` in its own realm or library. */
  readonly Response: typeof Response;
  readonly body: SourceReader<Uint8Array>;
  /** Whether `fetch` has decoded `body`, so that two of its headers no longer describe it. */
  readonly isDecoded: boolean;
}

/**
 * Locks the body of `response` if it is not complete. A complete one is left as it is, and the
 * result is `undefined`.
 *
 * @throws {TypeError} If the body may still use the object, and its end cannot be observed.
 */
export async function lockIncompleteBody(
  action: string,
  response: Response,
): Promise<IncompleteResponse | undefined> {
  if (response.bodyUsed) {
    if (await isUsedBodyComplete(response)) return undefined;
    throw createBodyError(action, "partly read");
  }
  // On Bun, reading `response.body` would drop the implicit Content-Length of a complete body.
  const clone = cloneResponse(action, response);
  if (typeof clone.body?.getReader !== "function") {
    // It has no body, or the Node stream of a library such as node-fetch.
    if (clone.body) assertNotLazy(action, clone.body);
    return undefined;
  }
  if (await isUnusedBodyComplete(response, clone.body)) return undefined;
  const isDecoded = await isBodyDecoded(response);
  const body = createSourceReader<Uint8Array>(response.body);
  return { response, Response: clone.constructor as typeof Response, body, isDecoded };
}

/**
 * Copies a `Response` with a body that ends `job` when it ends. The body is read ahead, so a short
 * one frees the object even if its consumer never reads it.
 */
export function createJobResponse(job: StreamingJob, incomplete: IncompleteResponse): Response {
  const { response, Response, body, isDecoded } = incomplete;
  const { status, statusText, headers, url, redirected, type } = response;
  const stream = createJobStream(job, body, READ_AHEAD_COUNT);
  const copy = new Response(stream, { status: Math.min(status, MAX_STATUS), statusText, headers });
  if (isDecoded) {
    // A server drops these from the original, but would send the copy's with the decoded bytes.
    copy.headers.delete("content-encoding");
    copy.headers.delete("content-length");
  }
  // Only `fetch` can set these.
  return !url ? copy : Object.defineProperties(copy, {
    status: { value: status },
    url: { value: url },
    redirected: { value: redirected },
    type: { value: type },
  });
}

function cloneResponse(action: string, response: Response): Response {
  try {
    return response.clone();
  } catch (cause) {
    throw createBodyError(action, "locked", { cause });
  }
}

function createBodyError(action: string, state: string, options?: ErrorOptions): TypeError {
  return new TypeError(
    `Cannot ${action} as the ${state} body of its Response would outlive the lease: ` +
      "read it to the end, or use 'stream'",
    options,
  );
}

/** `text()` and the like leave the body locked, so only an unlocked one can be read any further. */
async function isUsedBodyComplete({ body }: Response): Promise<boolean> {
  if (body?.locked !== false) return true;
  const reader = body.getReader();
  const isClosed = await settlesPromptly(reader.closed);
  reader.releaseLock();
  return isClosed;
}

/**
 * Whether the body ends within `READ_AHEAD_COUNT` chunks that are all available now, or does not come
 * from a stream at all.
 *
 * @param clonedBody The body of a clone of `response`. It is consumed.
 */
async function isUnusedBodyComplete(
  response: Response,
  clonedBody: ReadableStream<Uint8Array>,
): Promise<boolean> {
  const reader = clonedBody.getReader();
  for (let chunkCount = 0; chunkCount <= READ_AHEAD_COUNT; chunkCount++) {
    const read = reader.read().catch(() => undefined);
    if (!await settlesPromptly(read)) break;
    const result = await read;
    // An error is left for the consumer of the body.
    if (result === undefined) return false;
    if (result.done) return true;
  }
  // Cloning tees a stream, and `cancel` on one branch stays pending until the source ends or fails.
  // It settles at once for a body that needs no tee, such as a `Bun.file`.
  return await settlesPromptly(reader.cancel(), { taskCount: 0 }) &&
    await peekBody(response) !== undefined;
}

/**
 * Whether `fetch` has decoded the body. That depends on the runtime and on the request, and only the
 * bytes show it, so this waits for the first chunk of a response that has a `Content-Encoding`.
 */
async function isBodyDecoded(response: Response): Promise<boolean> {
  const coding = response.url && response.headers.get("content-encoding")?.toLowerCase();
  if (!coding || !CODING_SIGNATURES.has(coding)) return false;
  const signature = CODING_SIGNATURES.get(coding);
  return !signature?.test((await peekBody(response))?.subarray(0, 2).toHex() ?? "");
}

/** Reads the first chunk of the body without consuming it. It is `undefined` if the body fails. */
async function peekBody(response: Response): Promise<Uint8Array | undefined> {
  const reader = response.clone().body!.getReader();
  const chunk = await reader.read().then(({ value }) => value ?? new Uint8Array(), () => undefined);
  reader.cancel().catch(() => {});
  return chunk;
}
