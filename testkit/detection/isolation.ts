import { OPTIONAL_HOOKS } from "../harness/factory_proxy.ts";
import type { ResolvedAdapter } from "../harness/features.ts";
import { fillIdle } from "../harness/steps.ts";
import { getAllOptions, getProbeTimeout } from "./accepted_options.ts";
import { Probe } from "./probe.ts";

/** Uses two pools alternately. Returns whether the first one could be created and used. */
async function alternateBetweenPools(probe: Probe): Promise<boolean> {
  const options = { useFakeTime: false };
  const isUsable = await probe.runProbe(async (first) => {
    await first.open();
    await fillIdle(first, 1);
    await probe.runProbe(async (second) => {
      await second.open();
      await fillIdle(second, 1);
      await fillIdle(first, 1);
    }, options);
    return true;
  }, options);
  return isUsable === true;
}

/**
 * Throws if two pools of `adapter` share objects. It must run first, because after one such pool
 * has closed, the others only appear broken.
 *
 * @param isDeclared Whether the adapter has `capabilities`, and so expects only those options.
 */
export async function assertIsolated(
  adapter: ResolvedAdapter,
  hangTimeout: number,
  isDeclared: boolean,
): Promise<void> {
  const minimal = new Probe(adapter, getProbeTimeout(hangTimeout));
  const complete = minimal.withOverrides({
    extras: [...OPTIONAL_HOOKS, ...getAllOptions(adapter)],
  });
  // A pool gets an incomplete config only if it declares one, or does not work with every option.
  const [first, fallback] = isDeclared ? [minimal, complete] : [complete, minimal];
  if (!await alternateBetweenPools(first)) await alternateBetweenPools(fallback);
}
