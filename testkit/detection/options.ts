// Detects the options that have an effect. Each is measured with a strict and a lenient value, and
// counts only if the results differ, because a pool can have built-in limits that no option sets.

import type { Clock } from "../../src/contract/clock.ts";
import { awaitAll } from "../harness/await_all.ts";
import type { Limits } from "../harness/config.ts";
import { TIME_LIMITS } from "../harness/fake_time_support.ts";
import type { Feature } from "../harness/features.ts";
import { borrowObject, borrowObjects, fillIdle } from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { filterDetected, type Probe } from "./probe.ts";

export const OPTIONS = [...TIME_LIMITS, "maxIdle", "minIdle", "minTotal", "maxUses"] as const;

type Option = typeof OPTIONS[number];

/**
 * The timing of an experiment: the time limit to configure, and how long to wait for its effect.
 */
interface Timing {
  readonly timeLimit: number;
  readonly wait: number;
  readonly useFakeTime: boolean;
}

/** The short wait ends before a pool's built-in limits. The long one covers infrequent sweeps. */
const FAKE_TIMINGS: readonly Timing[] = [4000, 60_000].map((wait) => ({
  timeLimit: 2000,
  wait,
  useFakeTime: true,
}));

const CLOCK_TIMINGS: readonly Timing[] = FAKE_TIMINGS.map((timing) => ({
  ...timing,
  useFakeTime: false,
}));

/** For a pool whose timers the kit cannot fake. */
const REAL_TIMINGS: readonly Timing[] = [{ timeLimit: 250, wait: 1500, useFakeTime: false }];

interface Experiment {
  /** The option's strict value. The default is the `timeLimit` of the timing. */
  readonly strictValue?: number;
  /** The other limits, which are the same in both measurements. */
  limits?(limit: number): Limits;
  /** Returns a number that is higher with the strict value. */
  measure(t: TestContext, wait: () => Promise<void>): Promise<number>;
}

/** Measures how many of `count` idle objects are replaced after a wait. */
function measureReplacedObjects(count: number): Experiment["measure"] {
  return async (t, wait) => {
    const before = await fillIdle(t, count);
    await wait();
    return (await borrowObjects(t, count)).filter(({ entry }) => !before.includes(entry)).length;
  };
}

const getSingleObjectLimits = () => ({ maxTotal: 1 });

const EXPERIMENTS: Record<Option, Experiment> = {
  maxWait: {
    limits: getSingleObjectLimits,
    async measure(t, wait) {
      if (t.has("queue")) await borrowObject(t);
      else t.factory.always("create", "hold");
      const waiter = t.pool.borrow();
      await wait();
      return Number(waiter.state === "rejected");
    },
  },
  minEvictableIdleTime: { limits: getSingleObjectLimits, measure: measureReplacedObjects(1) },
  maxLifetime: { limits: getSingleObjectLimits, measure: measureReplacedObjects(1) },
  maxIdle: { strictValue: 1, measure: measureReplacedObjects(4) },
  minIdle: {
    strictValue: 2,
    // One object stays active, so that a minimum on the total is not detected as `minIdle`.
    async measure(t, wait) {
      await borrowObject(t);
      await wait();
      return Number(t.checker.getIdle().length >= 2);
    },
  },
  minTotal: {
    strictValue: 2,
    limits: (limit) => ({ minEvictableIdleTime: limit }),
    // Detects both a pool that fills to `minTotal` and one that only stops evicting there. The
    // active lease keeps the key in use.
    async measure(t, wait) {
      await borrowObject(t);
      await fillIdle(t, 1);
      await wait();
      return t.checker.getLive().length + Number((await borrowObject(t)).used);
    },
  },
  maxUses: {
    strictValue: 2,
    limits: getSingleObjectLimits,
    async measure(t) {
      for (let leases = 0; leases < 10; leases++) await fillIdle(t, 1);
      return t.checker.entries.filter(({ leases }) => leases > 0).length;
    },
  },
};

/** The measurement of a pool that was created, and then hung or violated an invariant. */
const MEASUREMENT_FAILED = -1;

/** Whether `option` changes the measurement under any of `timings`. */
async function hasEffect(
  probe: Probe,
  option: Option,
  timings: readonly Timing[],
): Promise<boolean> {
  const { strictValue, limits, measure } = EXPERIMENTS[option];
  async function measureWith(
    { timeLimit: limit, wait, useFakeTime }: Timing,
    change: Limits,
  ): Promise<number | undefined> {
    const all = { ...limits?.(limit), ...change };
    // Do not check a size limit that has not been detected.
    const names = (Object.keys(all) as Feature[]).filter((name) =>
      name !== "maxTotal" && probe.accepts(name)
    );
    let result: number | undefined;
    await probe.with(...names).runProbe(async (t) => {
      await t.open(all);
      result = MEASUREMENT_FAILED;
      result = await measure(t, async () => {
        // Virtual time must not advance past a short real timer of the pool.
        await t.time.sleep(25);
        await t.elapse(wait);
      });
    }, { useFakeTime });
    return result;
  }
  async function differs(timing: Timing, isRepeat = false): Promise<boolean> {
    const changes = [{ [option]: strictValue ?? timing.timeLimit }, {}];
    const [strictResult = 0, lenientResult = MEASUREMENT_FAILED] = await awaitAll(
      changes.map((change) => measureWith(timing, change)),
    );
    if (lenientResult === MEASUREMENT_FAILED) return false;
    // An option that breaks the pool also has an effect. Repeat, to rule out a blocked event loop.
    if (strictResult === MEASUREMENT_FAILED) return isRepeat || await differs(timing, true);
    return strictResult > lenientResult;
  }
  return (await awaitAll(timings.map((timing) => differs(timing)))).includes(true);
}

/** Whether the pool uses `config.clock`, and each of `limits` depends only on that clock. */
async function followsClock(baseProbe: Probe, limits: readonly Option[]): Promise<boolean> {
  let used = false;
  const { create } = baseProbe.adapter;
  const probe = baseProbe.with("clock").withOverrides({
    create(factory, config) {
      const { now, schedule } = (config as { clock: Clock }).clock;
      const clock: Clock = {
        now: () => (used = true, now()),
        schedule: (...args) => (used = true, schedule(...args)),
      };
      return create(factory, { ...config, clock });
    },
  });
  await probe.runProbe(async (t) => (await t.open(), fillIdle(t, 1)), { useFakeTime: false });
  const effects = await awaitAll(limits.map((option) => hasEffect(probe, option, CLOCK_TIMINGS)));
  return used && !effects.includes(false);
}

/**
 * Detects the options that the pool enforces.
 *
 * @param known The declared features, which need no probe.
 */
export async function detectOptions(probe: Probe, known: ReadonlySet<Feature>): Promise<Feature[]> {
  async function isEnforced(option: Option): Promise<boolean> {
    return known.has(option) || probe.accepts(option) &&
        (await hasEffect(probe, option, FAKE_TIMINGS) ||
          await hasEffect(probe, option, REAL_TIMINGS));
  }
  const options = await filterDetected(
    Object.fromEntries(OPTIONS.map((option) => [option, isEnforced(option)])),
  );
  const limits = TIME_LIMITS.filter((option) => options.includes(option));
  const clock = known.has("clock") || probe.accepts("clock") && await followsClock(probe, limits);
  return clock ? [...options, "clock"] : options;
}
