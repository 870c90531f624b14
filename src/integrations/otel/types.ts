import type { Clock } from "../../contract/clock.ts";

/**
 * What {@linkcode instrumentPool} reads from a pool: a generic pool, plain or keyed, or a
 * `WorkerPool`.
 */
export interface InstrumentablePool {
  /** How many objects are active. */
  readonly numActive: number;
  /** How many objects are idle. */
  readonly numIdle: number;
  /** How many borrowers are waiting. */
  readonly numWaiters: number;
  /** Whether the pool has been closed. */
  readonly closed: boolean;
  /** The pool's name, its clock and its current limits. */
  readonly options: {
    readonly name?: string | undefined;
    readonly clock?: Clock;
    readonly maxTotal: number;
    readonly maxIdle?: number;
    readonly minIdle?: number;
    readonly minTotal?: number;
    readonly maxIdlePerKey?: number | ((key: never) => number);
    readonly minIdlePerKey?: number | ((key: never) => number);
    readonly minTotalPerKey?: number | ((key: never) => number);
    readonly shedLoad?: unknown;
  };
  /** How many borrows `shedLoad` has rejected. */
  readonly stats?: { readonly shedCount: number };
  /** The keys of a keyed pool. */
  keys?(): readonly unknown[];
  /** Subscribes to an event, and returns the function that unsubscribes. */
  on(
    event:
      | "create"
      | "createError"
      | "wait"
      | "borrow"
      | "return"
      | "destroy"
      | "timeout"
      | "job"
      | "close",
    listener: (payload: object) => void,
  ): () => void;
}

/** What {@linkcode instrumentPool} calls on a meter. OpenTelemetry's `Meter` has these methods. */
export interface PoolMeter {
  /** Creates a counter. */
  createCounter(
    name: string,
    options: object,
  ): { add(value: number, attributes: Record<string, string>): void };
  /** Creates a histogram. */
  createHistogram(
    name: string,
    options: object,
  ): { record(value: number, attributes: Record<string, string>): void };
  /** Creates an up-down counter that is read at each collection. */
  createObservableUpDownCounter(name: string, options: object): object;
  /** Registers `callback`, which observes the values of `instruments` at each collection. */
  addBatchObservableCallback(
    callback: (
      result: { observe(instrument: object, value: number, labels: Record<string, string>): void },
    ) => void,
    instruments: object[],
  ): void;
  /** Unregisters such a callback. */
  removeBatchObservableCallback?(callback: object, instruments: object[]): void;
}

/** What {@linkcode instrumentPool} calls on a tracer. OpenTelemetry's `Tracer` has this method. */
export interface PoolTracer {
  /** Starts a span, by default as a child of the active one. */
  startSpan(name: string, options: object): {
    setStatus(status: { code: number; message?: string }): unknown;
    end(endTime: number): void;
  };
}
