import { awaitAll } from "../harness/await_all.ts";
import type { Limits } from "../harness/config.ts";
import { type Feature, type ResolvedAdapter, withImplied } from "../harness/features.ts";
import { TestContext } from "../harness/test_context.ts";
import { SharedStateError } from "../harness/test_result.ts";
import { getRules } from "../rules/mod.ts";

/** Returns the features whose value in `checks` is, or resolves to, a truthy value. */
export async function filterDetected(
  checks: Partial<Record<Feature, Promise<unknown> | boolean>>,
): Promise<Feature[]> {
  const results = await awaitAll(Object.values(checks).map((one) => Promise.resolve(one)));
  return (Object.keys(checks) as Feature[]).filter((_, index) => results[index]);
}

/** Opens the pool without checking its size limits, which may not be implemented. */
export async function openWithoutLimitCheck(t: TestContext, limits?: Limits): Promise<void> {
  await t.open(limits);
  t.checker.sizeLimits = { perKey: Infinity, total: Infinity };
}

/** Runs probes on a pool whose features are partly known. Each probe uses a new pool. */
export class Probe {
  readonly adapter: ResolvedAdapter;
  readonly hangTimeout: number;

  constructor(adapter: ResolvedAdapter, hangTimeout: number) {
    this.adapter = adapter;
    this.hangTimeout = hangTimeout;
  }

  has(feature: Feature): boolean {
    return this.adapter.features.has(feature);
  }

  /** Whether the pool can be created with this option or hook. */
  accepts(feature: Feature): boolean {
    return this.has(feature) || this.adapter.extras?.includes(feature) === true;
  }

  /** Returns a copy that also assumes `features`. */
  with(...features: Feature[]): Probe {
    return this.withOverrides({ features: withImplied([...this.adapter.features, ...features]) });
  }

  withOverrides(change: Partial<ResolvedAdapter>): Probe {
    return new Probe({ ...this.adapter, ...change }, this.hangTimeout);
  }

  /**
   * Returns the result of `scenario`, or `undefined` if the pool hangs, throws or violates an
   * invariant first.
   */
  async runProbe<R>(
    scenario: (t: TestContext) => Promise<R>,
    { useFakeTime = true } = {},
  ): Promise<R | undefined> {
    let value: R | undefined;
    await ignoreMissingMember(
      TestContext.run(this.adapter, { hangTimeout: this.hangTimeout, useFakeTime }, async (t) => {
        value = await scenario(t);
      }),
    );
    return value;
  }

  /** Whether the pool passes every rule in `ids`. */
  async passesRules(...ids: string[]): Promise<boolean> {
    const settings = { seed: 1, runs: 1, hangTimeout: this.hangTimeout };
    const results = getRules(true).filter(({ id }) => ids.includes(id))
      .map((rule) => ignoreMissingMember(rule.execute(this.adapter, settings)));
    return (await awaitAll(results)).every((result) => result?.status === "passed");
  }
}

/** A pool can lack a member that a probe assumes. A rule that needs the member reports that. */
function ignoreMissingMember<R>(promise: Promise<R>): Promise<R | undefined> {
  return promise.catch((error) => {
    if (error instanceof TypeError && !(error instanceof SharedStateError)) return undefined;
    throw error;
  });
}
