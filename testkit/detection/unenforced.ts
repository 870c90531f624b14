// Detects the options and hooks that a pool uses although they have no effect. By its effects
// alone, a completely broken feature is indistinguishable from an absent one.

import { getOptionName, type Limits } from "../harness/config.ts";
import { OPTIONAL_HOOKS } from "../harness/factory_proxy.ts";
import { TIME_LIMITS } from "../harness/fake_time_support.ts";
import type { Feature } from "../harness/features.ts";
import { borrowObjects, drainPool, expectSettled, fillIdle } from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { getAllOptions } from "./accepted_options.ts";
import { openWithoutLimitCheck, type Probe } from "./probe.ts";
import { ReadTracker } from "./read_tracker.ts";

/**
 * Time limits that can be recognized in a timer's delay, even if the pool copies its config. Each
 * is a different prime times 2520, so it is divisible by 1 to 10, as in a sweep interval.
 */
const MARKER_LIMITS = {
  maxWait: 29 * 2520,
  minEvictableIdleTime: 31 * 2520,
  maxLifetime: 37 * 2520,
} as const satisfies Limits;

/** Longer than a window in which a pool skips validation, and shorter than the marker limits. */
const IDLE_PERIOD_MS = 65_000;

/** What the probe observed. */
interface Usage {
  /** The reads of the config, the factory and the options of a borrow. */
  readonly reads: ReadTracker;
  readonly timerDelays: Set<number>;
  /** The hooks that the pool called. It is undefined if the scenario did not complete. */
  calledHooks?: ReadonlySet<string>;
}

/** Runs each code path that can read an option: waiting, returning, reuse, expiry and close. */
async function exercisePool(t: TestContext, usage: Usage): Promise<void> {
  async function recordTimers(): Promise<void> {
    await t.settle();
    for (const { delay } of t.time.timers) usage.timerDelays.add(delay);
  }

  await openWithoutLimitCheck(t, MARKER_LIMITS);
  await borrowObjects(t, t.size);
  const controller = new AbortController();
  t.pool.borrow({ controller, wrapOptions: (options) => usage.reads.track(options) });
  await recordTimers();
  await drainPool(t);
  await recordTimers();
  for (let period = 0; period < 2; period++) {
    await t.elapse(IDLE_PERIOD_MS);
    await fillIdle(t, 1);
  }
  if (t.has("close")) await expectSettled(t, t.pool.close());
  usage.calledHooks = new Set(t.factory.calls.map(({ hook }) => hook));
}

async function observeUsage(probe: Probe): Promise<Usage> {
  const usage: Usage = { reads: new ReadTracker(), timerDelays: new Set() };
  const { reads } = usage;
  const { create } = probe.adapter;
  await probe.with(...OPTIONAL_HOOKS, ...TIME_LIMITS.filter((name) => probe.accepts(name)))
    .withOverrides({
      create: (factory, config) =>
        create(
          typeof factory === "function"
            ? (key: string) => reads.track(factory(key))
            : reads.track(factory),
          reads.track(config),
        ),
    })
    .runProbe((t) => exercisePool(t, usage));
  return usage;
}

function setsTimerFor(option: Feature, { timerDelays }: Usage): boolean {
  const limit = (MARKER_LIMITS as Partial<Record<Feature, number>>)[option];
  return limit !== undefined &&
    [...timerDelays].some((delay) => limit % delay === 0 && limit / delay <= 10);
}

/** Returns the features that the pool uses, and that are missing from those of `probe`. */
export async function detectUnenforced(probe: Probe): Promise<Feature[]> {
  const usage = await observeUsage(probe);
  const { reads, calledHooks } = usage;
  const options = getAllOptions(probe.adapter).filter((option) =>
    probe.accepts(option) &&
    (reads.wasReadByName(getOptionName(option, probe.has("keyed"))) || setsTimerFor(option, usage))
  );
  // A hook that is called at another time, such as `validate` on return, is a valid design.
  const hooks = ([...OPTIONAL_HOOKS, "destroy"] as const).filter((hook) =>
    reads.wasReadByName(hook) && calledHooks?.has(hook) === false
  );
  const signal = reads.wasReadByName("signal") ? ["signal" as const] : [];
  const unenforced = new Set([...options, ...hooks, ...signal].filter((name) => !probe.has(name)));

  const has = (feature: Feature) => probe.has(feature) || unenforced.has(feature);
  // No capability describes a limit across keys alone, or a clock without a time limit.
  if (!has("maxTotal")) unenforced.delete("maxTotalOverKeys");
  if (!TIME_LIMITS.some(has)) unenforced.delete("clock");
  return [...unenforced];
}
