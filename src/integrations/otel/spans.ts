import { type PoolEvent, subscribe } from "./events.ts";
import type { InstrumentablePool, PoolTracer } from "./types.ts";

/** OpenTelemetry's `SpanStatusCode.ERROR`. */
const STATUS_ERROR = 2;

/**
 * Records a span for each borrow that had to wait and for each create, once it has ended. Returns
 * the function that unsubscribes.
 */
export function subscribeToSpans(
  pool: InstrumentablePool,
  tracer: PoolTracer,
  prefix: string,
  poolAttributes: Readonly<Record<string, string>>,
): () => void {
  function recordSpan(operation: "wait" | "create", event: PoolEvent): void {
    const endTime = Date.now();
    const { name = "_OTHER", message = "" } = Object(event.error);
    const hasFailed = "error" in event;
    const span = tracer.startSpan(`${prefix}.${operation}`, {
      startTime: endTime - event.duration,
      attributes: hasFailed ? { ...poolAttributes, "error.type": String(name) } : poolAttributes,
      // The `wait` event is emitted in its caller's context. A new object belongs to no caller.
      root: operation === "create",
    });
    // A caller that aborts is no failure of the pool.
    if (hasFailed && name !== "AbortError") {
      span.setStatus({ code: STATUS_ERROR, message: String(message) });
    }
    span.end(endTime);
  }

  return subscribe(pool, {
    wait: (event) => recordSpan("wait", event),
    create: (event) => recordSpan("create", event),
    createError: (event) => recordSpan("create", event),
  });
}
