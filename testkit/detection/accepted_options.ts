// Detects the options with which a pool can be created. One pool rejects an unknown option, and
// another fails without an option that it needs.

import { awaitAll } from "../harness/await_all.ts";
import { OPTIONAL_HOOKS } from "../harness/factory_proxy.ts";
import { type Feature, type ResolvedAdapter, withImplied } from "../harness/features.ts";
import type { TestContext } from "../harness/test_context.ts";
import { OPTIONS } from "./options.ts";
import { Probe } from "./probe.ts";

const MIN_PROBE_TIMEOUT_MS = 100;

/** The outcome of creating a pool with one set of options, and borrowing from it. */
interface Attempt {
  readonly options: readonly Feature[];
  /** Whether the pool has `close`. It is undefined if the pool could not be created. */
  hasClose?: boolean;
  /** The milliseconds until the first lease. It is undefined if there was none. */
  borrowLatency?: number;
}

/** Returns the hang timeout for probes, many of which wait for an event that never occurs. */
export function getProbeTimeout(hangTimeout: number, borrowLatency = 0): number {
  const timeout = Math.min(Math.max(hangTimeout / 6, 2 * borrowLatency), hangTimeout / 2);
  return Math.max(timeout, MIN_PROBE_TIMEOUT_MS);
}

function getSizeLimits({ features }: ResolvedAdapter): Feature[] {
  return features.has("keyed") ? ["maxTotal", "maxTotalOverKeys"] : ["maxTotal"];
}

/** Returns every option of a complete config. */
export function getAllOptions(adapter: ResolvedAdapter): Feature[] {
  return [...getSizeLimits(adapter), ...OPTIONS, "clock"];
}

function isSuccessful({ borrowLatency }: Attempt): boolean {
  return borrowLatency !== undefined;
}

/** Borrows from a pool with `attempt.options`, and stops waiting when `isObsolete` is true. */
async function runAttempt(
  probe: Probe,
  attempt: Attempt,
  isObsolete: () => boolean,
): Promise<void> {
  async function borrowOnce(t: TestContext): Promise<void> {
    const start = performance.now();
    await t.open();
    attempt.hasClose = t.pool.has("close");
    const borrow = t.pool.borrow();
    await t.tryWaitUntil(() => borrow.state !== "pending" || isSuccessful(attempt) || isObsolete());
    if (t.pool.leases.length > 0) attempt.borrowLatency ??= performance.now() - start;
    for (const lease of t.pool.leases) t.pool.return(lease);
    if (attempt.hasClose) t.pool.close();
  }
  // It is not yet known whether the pool has `close`, or whether it awaits its hooks.
  const extras = [...OPTIONAL_HOOKS, ...attempt.options];
  const asyncProbe = probe.withOverrides({ extras }).with("noClose");
  const probes = [asyncProbe, asyncProbe.with("syncHooks")];
  await awaitAll(probes.map((variant) => variant.runProbe(borrowOnce, { useFakeTime: false })));
}

/** Tries each of `optionSets`. With `stopAtFirst`, the sets after a success are not awaited. */
async function tryOptionSets(
  probe: Probe,
  optionSets: Feature[][],
  stopAtFirst: boolean,
): Promise<Attempt[]> {
  const attempts: Attempt[] = optionSets.map((options) => ({ options }));
  await awaitAll(
    attempts.map((attempt, index) =>
      runAttempt(probe, attempt, () => stopAtFirst && attempts.slice(0, index).some(isSuccessful))
    ),
  );
  return attempts;
}

/** Returns a probe whose pool gets every option that it accepts, and whether that pool lends. */
export async function detectAcceptedOptions(
  adapter: ResolvedAdapter,
  hangTimeout: number,
): Promise<{ probe: Probe; isUsable: boolean }> {
  const bare = {
    ...adapter,
    features: withImplied(adapter.features.has("keyed") ? ["keyed"] : []),
  };
  const allOptions = getAllOptions(adapter);
  const slowProbe = new Probe(bare, hangTimeout);
  // A pool gets an incomplete config only if it does not work with the complete one.
  const attempts = await tryOptionSets(slowProbe, [allOptions], true);
  if (!attempts.some(isSuccessful)) {
    const allButOne = allOptions.map((omitted) => allOptions.filter((name) => name !== omitted));
    const subsets = [...allButOne, getSizeLimits(adapter), []];
    attempts.push(...await tryOptionSets(slowProbe, subsets, true));
  }
  const best = attempts.find(isSuccessful) ??
    attempts.find(({ hasClose }) => hasClose !== undefined) ?? attempts[0]!;

  const probe = new Probe(bare, getProbeTimeout(hangTimeout, best.borrowLatency));
  const omitted = isSuccessful(best)
    ? allOptions.filter((name) => !best.options.includes(name))
    : [];
  const extended = await tryOptionSets(
    probe,
    omitted.map((name) => [...best.options, name]),
    false,
  );
  const accepted = new Set(
    [best, ...extended.filter(isSuccessful)].flatMap(({ options }) => options),
  );
  const configured = probe.withOverrides({ extras: [...OPTIONAL_HOOKS, ...accepted] });
  return {
    probe: best.hasClose === false ? configured.with("noClose") : configured,
    isUsable: isSuccessful(best),
  };
}
