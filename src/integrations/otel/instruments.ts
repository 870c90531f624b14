import { getMaxIdle, getMinIdle } from "./limits.ts";
import type { Timing } from "./timings.ts";
import type { InstrumentablePool, PoolMeter } from "./types.ts";

/** The prefix of OpenTelemetry's semantic conventions for connection pools. */
export const DEFAULT_PREFIX = "db.client.connection";

/** In seconds. The default boundaries, 5 to 10 000, suit milliseconds. */
const BUCKET_BOUNDARIES = [0.0001, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 30, 60];

/** An observable up-down counter, or one state of it, and how to read it from a pool. */
export interface Gauge {
  readonly instrument: object;
  readonly attributes?: Record<string, string>;
  read(pool: InstrumentablePool): number;
}

/** The instruments to which a pool is reported. */
export interface Instruments {
  readonly gauges: readonly Gauge[];
  readonly counters: Readonly<
    Record<"timeouts" | "shed" | "unfinishedJobs", ReturnType<PoolMeter["createCounter"]>>
  >;
  readonly histograms: Readonly<Record<Timing, ReturnType<PoolMeter["createHistogram"]>>>;
}

/** None has `valueType: INT`, on which Deno's built-in meter throws. */
export function createInstruments(meter: PoolMeter, prefix: string): Instruments {
  const noun = prefix === DEFAULT_PREFIX ? "connection" : "object";
  const createGauge = (name: string, description: string, unit = `{${noun}}`) =>
    meter.createObservableUpDownCounter(`${prefix}.${name}`, { description, unit });
  const createCounter = (name: string, description: string, unit: string) =>
    meter.createCounter(`${prefix}.${name}`, { description, unit });
  const advice = { explicitBucketBoundaries: BUCKET_BOUNDARIES };
  const createHistogram = (name: string, description: string) =>
    meter.createHistogram(`${prefix}.${name}`, { description, unit: "s", advice });

  const count = createGauge("count", `How many ${noun}s are idle or in use`);
  const state = `${prefix}.state`;
  return {
    gauges: [
      { instrument: count, attributes: { [state]: "idle" }, read: (pool) => pool.numIdle },
      { instrument: count, attributes: { [state]: "used" }, read: (pool) => pool.numActive },
      {
        instrument: createGauge("limit", `How many ${noun}s the pool may hold`),
        read: (pool) => pool.options.maxTotal,
      },
      { instrument: createGauge("idle.max", `How many ${noun}s may be idle`), read: getMaxIdle },
      { instrument: createGauge("idle.min", `How many ${noun}s are kept idle`), read: getMinIdle },
      {
        instrument: createGauge("pending_requests", "How many borrowers are waiting", "{request}"),
        read: (pool) => pool.numWaiters,
      },
    ],
    counters: {
      timeouts: createCounter("timeouts", "How many borrows have timed out", "{timeout}"),
      shed: createCounter("shed", "How many borrows load shedding has rejected", "{request}"),
      unfinishedJobs: createCounter(
        "jobs_cut_short",
        `How many jobs were aborted, timed out or lost their ${noun}`,
        "{job}",
      ),
    },
    histograms: {
      create: createHistogram("create_time", `How long it took to create each ${noun}`),
      wait: createHistogram("wait_time", "How long each borrower waited"),
      use: createHistogram("use_time", "How long each lease lasted"),
    },
  };
}
