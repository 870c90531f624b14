import type { JobOutcome } from "../../jobs/job_context.ts";
import { subscribe } from "./events.ts";
import { createInstruments, type Gauge, type Instruments } from "./instruments.ts";
import { reservePoolName } from "./names.ts";
import { subscribeToSpans } from "./spans.ts";
import { subscribeToTimings } from "./timings.ts";
import type { InstrumentablePool, PoolMeter, PoolTracer } from "./types.ts";

const UNFINISHED_OUTCOMES: readonly JobOutcome[] = ["aborted", "timeout", "lost"];

type ObservableCallback = Parameters<PoolMeter["addBatchObservableCallback"]>[0];

/** The state of one pool in a {@linkcode Series}. */
interface Report {
  /** The pool's `shedCount` when it was last read. No event reports a shed borrow. */
  shedCount: number;
  unsubscribeSpans?: () => void;
  readonly stop: () => void;
}

/**
 * Reports the sum of the pools that have one name. They share a callback, because if two callbacks
 * observe the same attributes, the later value replaces the earlier.
 */
export class Series {
  readonly #meter: PoolMeter;
  readonly #prefix: string;
  readonly #name: string;
  readonly #attributes: Record<string, string>;
  readonly #onEnd: () => void;
  readonly #instruments: Instruments;
  readonly #observables: object[];
  readonly #reports = new Map<InstrumentablePool, Report>();
  /** The gauges that had a value at the last collection. */
  readonly #observedGauges = new Set<Gauge>();

  /** @param onEnd Called once the series has no pool, and its gauges have been reported as 0. */
  constructor(meter: PoolMeter, prefix: string, name: string, onEnd: () => void) {
    this.#meter = meter;
    this.#prefix = prefix;
    this.#name = name;
    this.#attributes = { [`${prefix}.pool.name`]: name };
    this.#onEnd = onEnd;
    this.#instruments = createInstruments(meter, prefix);
    this.#observables = [...new Set(this.#instruments.gauges.map(({ instrument }) => instrument))];
    meter.addBatchObservableCallback(this.#collect, this.#observables);
  }

  /**
   * Reports `pool`, once however often it is added. Returns the function that stops reporting it.
   */
  addPool(pool: InstrumentablePool, tracer: PoolTracer | undefined): () => void {
    const report = this.#reports.get(pool) ?? this.#startReport(pool);
    if (tracer !== undefined) {
      report.unsubscribeSpans ??= subscribeToSpans(pool, tracer, this.#prefix, this.#attributes);
    }
    return report.stop;
  }

  #startReport(pool: InstrumentablePool): Report {
    const attributes = this.#attributes;
    const { counters, histograms } = this.#instruments;
    const stop = () => {
      if (this.#reports.get(pool) !== report) return;
      this.#pollShedCount(pool, report);
      this.#reports.delete(pool);
      for (const cleanUp of [...cleanUps, report.unsubscribeSpans]) cleanUp?.();
      // Without a registered SDK there is never a collection to do this.
      this.#endIfEmpty();
    };
    const report: Report = { shedCount: pool.stats?.shedCount ?? 0, stop };
    const cleanUps = [
      reservePoolName(pool, this.#name),
      subscribeToTimings(pool, (timing, duration) => {
        histograms[timing].record(duration / 1_000, attributes);
      }),
      subscribe(pool, {
        timeout: () => counters.timeouts.add(1, attributes),
        job: ({ outcome }) => this.#countJobs(outcome, 1),
        close: stop,
      }),
    ];
    this.#reports.set(pool, report);
    // A counter that first appears with 1 shows no increase, so an alert would miss the first
    // event.
    counters.timeouts.add(0, attributes);
    for (const outcome of UNFINISHED_OUTCOMES) this.#countJobs(outcome, 0);
    this.#pollShedCount(pool, report);
    return report;
  }

  #countJobs(outcome: JobOutcome, count: number): void {
    if (!UNFINISHED_OUTCOMES.includes(outcome)) return;
    const attributes = { ...this.#attributes, [`${this.#prefix}.outcome`]: outcome };
    this.#instruments.counters.unfinishedJobs.add(count, attributes);
  }

  #pollShedCount(pool: InstrumentablePool, report: Report): void {
    const increase = (pool.stats?.shedCount ?? 0) - report.shedCount;
    report.shedCount += increase;
    if (increase > 0 || pool.options.shedLoad) {
      this.#instruments.counters.shed.add(increase, this.#attributes);
    }
  }

  readonly #collect: ObservableCallback = (result) => {
    for (const [pool, report] of this.#reports) this.#pollShedCount(pool, report);
    for (const gauge of this.#instruments.gauges) {
      const attributes = { ...this.#attributes, ...gauge.attributes };
      let total = 0;
      for (const pool of this.#reports.keys()) total += gauge.read(pool);
      if (this.#reports.size > 0 && total !== Infinity) {
        this.#observedGauges.add(gauge);
        result.observe(gauge.instrument, total, attributes);
      } else if (this.#observedGauges.delete(gauge)) {
        // A cumulative reader repeats the last value indefinitely, so that value must be 0.
        result.observe(gauge.instrument, 0, attributes);
      }
    }
    this.#endIfEmpty();
  };

  #endIfEmpty(): void {
    if (this.#reports.size + this.#observedGauges.size > 0) return;
    this.#meter.removeBatchObservableCallback?.(this.#collect, this.#observables);
    this.#onEnd();
  }
}
