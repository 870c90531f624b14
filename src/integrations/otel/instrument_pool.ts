import {
  FUNCTION,
  isReference,
  type OptionSchema,
  validateArgument,
  validateOptions,
  type Validator,
} from "../../util/validation.ts";
import { DEFAULT_PREFIX } from "./instruments.ts";
import { getDefaultPoolName } from "./names.ts";
import { Series } from "./series.ts";
import type { InstrumentablePool, PoolMeter, PoolTracer } from "./types.ts";

/** Options of {@linkcode instrumentPool}. */
export interface InstrumentPoolOptions {
  /**
   * The `pool.name` attribute. Pools with the same name are summed.
   *
   * @default {the pool's `name` option, or else the first of "pool-1", "pool-2"... that no meter
   * has}
   */
  name?: string | undefined;
  /**
   * The prefix of the names of metrics, spans and attributes. With a custom prefix, the unit
   * `{connection}` becomes `{object}`.
   *
   * @default {"db.client.connection"}
   */
  prefix?: string | undefined;
  /**
   * An OpenTelemetry `Tracer`. It records a span under the caller's for each borrow that had to
   * wait, and a root span for each create.
   *
   * @default {undefined}
   */
  tracer?: PoolTracer | undefined;
}

const ACTION = "instrument a pool";

const POOL: Validator = {
  expected:
    "a GenericObjectPool, a GenericKeyedObjectPool, a WorkerPool or a pg pool's 'objectPool'",
  hasType: (value) =>
    isReference(value) &&
    ["numWaiters", "options", "on"].every((member) => member in value),
};
const METER: Validator = {
  expected: "an OpenTelemetry Meter, such as 'getMeter' returns",
  hasType: (value) =>
    FUNCTION.hasType((value as PoolMeter | undefined)?.addBatchObservableCallback),
};
const SCHEMA: OptionSchema = {
  validators: {
    name: {
      expected: "a string that is not empty",
      hasType: (value) => typeof value === "string" && value !== "",
    },
    prefix: {
      expected: 'the start of a metric name, such as "browser.page"',
      hasType: (value) => typeof value === "string" && /^[a-z][\w/-]*(\.[\w/-]+)*$/i.test(value),
    },
    tracer: {
      expected: "an OpenTelemetry Tracer, such as 'getTracer' returns",
      hasType: (value) => FUNCTION.hasType(Object(value).startSpan),
    },
  },
  aliases: { poolName: "name" },
};

/** The series of each meter, by prefix and pool name. */
const seriesByMeter = /* @__PURE__ */ new WeakMap<object, Map<string, Series>>();

/**
 * Reports a generic pool or a `WorkerPool` as the nine `db.client.connection.*` pool metrics of
 * OpenTelemetry's semantic conventions. It also counts the jobs that did not finish, by outcome,
 * and the borrows that `shedLoad` rejected. It reports neither keys nor a limit of `Infinity`.
 *
 * @param pool The pool to report.
 * @param meter An OpenTelemetry `Meter`.
 * @param options The pool's name in the metrics, their prefix, and a tracer for spans.
 * @returns A function that stops the reporting. Closing the pool stops it too.
 *
 * @example Read the number of idle objects
 * ```ts
 * import { GenericObjectPool, instrumentPool } from "@millpond/pool";
 * import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
 * import assert from "node:assert/strict";
 *
 * const reader = new class extends MetricReader {
 *   async onForceFlush() {}
 *   async onShutdown() {}
 * }();
 * await using pool = new GenericObjectPool({ create: () => ({}) }, { name: "orders" });
 * instrumentPool(pool, new MeterProvider({ readers: [reader] }).getMeter("shop"));
 * await pool.addObject();
 *
 * const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0]!;
 * const count = metrics.find(({ descriptor }) => descriptor.name === "db.client.connection.count");
 * assert.equal(count?.dataPoints[0]?.attributes["db.client.connection.state"], "idle");
 * assert.equal(count?.dataPoints[0]?.value, 1);
 * ```
 */
export function instrumentPool(
  pool: InstrumentablePool,
  meter: PoolMeter,
  options?: InstrumentPoolOptions,
): () => void {
  validateArgument(ACTION, "pool", pool, POOL);
  validateArgument(ACTION, "meter", meter, METER);
  validateOptions(ACTION, options, SCHEMA);
  if (pool.closed) return () => {};
  const {
    name = pool.options.name || getDefaultPoolName(pool),
    prefix = DEFAULT_PREFIX,
    tracer,
  } = options ?? {};
  return getSeries(meter, prefix, name).addPool(pool, tracer);
}

function getSeries(meter: PoolMeter, prefix: string, name: string): Series {
  // Deno's `getMeter` returns a new, opaque object on each call. Two such meters cannot be
  // compared, so they share their series, each of which stays on the meter that first reported it.
  const meterId = Reflect.ownKeys(meter).length === 0 ? meter.constructor : meter;
  const seriesById = seriesByMeter.get(meterId) ?? new Map<string, Series>();
  const id = `${prefix} ${name}`;
  const series = seriesById.get(id) ?? new Series(meter, prefix, name, () => seriesById.delete(id));
  seriesByMeter.set(meterId, seriesById.set(id, series));
  return series;
}
