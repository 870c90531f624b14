import assert from "node:assert/strict";
import { describe, it } from "node:test";
import * as millpond from "../../../mod.ts";
import { keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import { checkKeyedPool, checkPool } from "../../../testkit/mod.ts";
import { assertDetected } from "../fixtures/detection.ts";

const ALL = reference().capabilities;

function without(...names: string[]): string[] {
  return ALL.filter((name) => !names.includes(name));
}

function toCase({ create, capabilities }) {
  return [create, capabilities];
}

const UNBOUNDED = without(
  ...["maxTotal", "maxWait", "maxIdle", "minIdle", "minTotal", "fair"],
  ...["minEvictableIdleTime", "maxLifetime", "maxUses"],
);

const generic = (factory, config) => new millpond.GenericObjectPool(factory, config);
const keyed = (factory, config) => new millpond.GenericKeyedObjectPool(factory, config);

/** Each case has an adapter's `create`, the capabilities, and `checkKeyedPool` if it is keyed. */
const GROUPS = {
  "millpond's pools": {
    generic: [generic, ALL],
    fifo: [(f, config) => generic(f, { ...config, lifo: false }), [...without("lifo"), "fifo"]],
    keyed: [keyed, ALL, checkKeyedPool],
    stack: [(f, config) => new millpond.StackObjectPool(f, config), [...UNBOUNDED, "maxIdle"]],
    soft: [(f, config) => new millpond.SoftReferenceObjectPool(f, config), UNBOUNDED],
    proxied: [(f, config) => millpond.proxiedPool(generic(f, config)), ALL],
    eroding: [(f, c) => millpond.erodingPool(generic(f, c), { clock: c.clock }), ALL],
    synchronized: [
      (f, { maxTotal: _, maxWait: __, ...c }) =>
        millpond.synchronizedPool(generic(f, c), { clock: c.clock }),
      without("maxTotal", "maxWait", "fair"),
    ],
  },
  "the reference pool": {
    plain: toCase(reference()),
    keyed: [...toCase(keyedReference()), checkKeyedPool],
    eager: toCase(reference({ retryDelay: 5000, drains: true, eager: true, fifo: true })),
    defersDispatch: toCase(reference({ defersDispatch: true })),
    // Without a queue, there is no order of waiters to detect.
    rejectsAtCap: toCase(reference({ rejectsAtCap: true }, ["fair"])),
    closeEndsLoans: toCase(reference({ closeEndsLoans: true })),
  },
  "pools that accept only some options": {
    "requires one option, and rejects the others": [
      (f, { maxTotal, ...rest }) => {
        assert.deepEqual([typeof maxTotal, rest], ["number", {}]);
        return generic(f, { maxTotal });
      },
      [...UNBOUNDED.filter((name) => name !== "clock"), "maxTotal", "fair"],
    ],
    "has built-in limits that no option sets": [
      (f, { maxTotal }) => generic(f, { maxTotal, maxWait: 3000, minEvictableIdleTime: 3000 }),
      [...UNBOUNDED.filter((name) => name !== "clock"), "maxTotal", "fair"],
    ],
    "has only a per-key size limit": [
      (f, { maxTotal: _, ...config }) => keyed(f, config),
      [...without("maxTotal"), "maxTotalPerKey"],
      checkKeyedPool,
    ],
  },
};

describe("the detected capabilities are correct for", () => {
  for (const [group, cases] of Object.entries(GROUPS)) {
    it(group, () => assertDetected(cases));
  }
});

it("a faulty feature is detected, and fails its rule", async () => {
  const faults = {
    "the size limit is one too high": "cap.loans",
    "a return skips dispatch": "wake.return",
    "times out late": "timeout.rejects",
    "one use too many": "max-uses.retires",
    "does not await validate": "validate.lags",
    "ignores an aborted signal": "abort.already",
    "checks minTotal once for each sweep": "idle-time.min-total",
    "lends after close": "close.refuses",
    "close skips destroy": "close.idle",
    "destroys twice": "invalidate.destroys",
    "a surplus object skips dispatch": "wake.max-idle",
  };
  const outcomes = Object.entries(faults).map(async ([fault, id]) => {
    const { name, create } = reference({ fault });
    const { results } = await checkPool({ name, create }, { only: [id], patience: 600 });
    return [fault, results[0].status];
  });
  assert.deepEqual(await Promise.all(outcomes), Object.keys(faults).map((one) => [one, "failed"]));
});
