import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  erodingKeyedPool,
  erodingPool,
  GenericKeyedObjectPool,
  GenericObjectPool,
  proxiedKeyedPool,
  proxiedPool,
  SoftReferenceObjectPool,
  StackObjectPool,
  synchronizedKeyedPool,
  synchronizedKeyedPooledFactory,
  synchronizedPool,
  synchronizedPooledFactory,
} from "../../mod.ts";
import { CAPABILITIES } from "../../testkit/fixtures/adapters.ts";
import { checkKeyedPool, checkPool } from "../../testkit/mod.ts";

const ALL = [...CAPABILITIES, "break", "minTotal", "lifo"];

function omitCapabilities(...names: string[]): string[] {
  return ALL.filter((name) => !names.includes(name));
}

const UNBOUNDED = [
  ...["counts", "invalidate", "break", "add", "clear", "validate", "activate", "passivate"],
  ...["clock", "signal", "lifo", "detectsMisuse"],
];

/** Waives the rules in which a hook hangs, for a pool that is configured to serialize hooks. */
function waiveSerializedHooks(...ids: string[]): Record<string, string> {
  return Object.fromEntries(ids.map((id) => [id, "It is configured to wait for the pending hook"]));
}

/**
 * Each case is a name, the capabilities, a function that creates the pool, and any waivers. The
 * first has the default number of runs, and the others have 10.
 */
function defineConformanceTests(check, cases): void {
  for (const [index, [name, capabilities, create, waive]] of cases.entries()) {
    it(name, async () => {
      const options = index === 0 ? {} : { runs: 10, seed: index };
      const { results } = await check({ name, capabilities, create, waive }, options);
      assert.deepEqual(results.filter(({ status }) => status === "failed"), []);
    });
  }
}

describe("every must and should rule of the kit passes on", () => {
  const createPlainPool = (factory, config) => new GenericObjectPool(factory, config);
  const withOptions = (options) => (factory, config) =>
    createPlainPool(factory, { ...config, ...options });
  defineConformanceTests(checkPool, [
    ["GenericObjectPool", ALL, createPlainPool],
    ["GenericObjectPool on real timers", omitCapabilities("clock"), createPlainPool],
    [
      "GenericObjectPool, first in first out",
      [...omitCapabilities("lifo"), "fifo"],
      withOptions({ lifo: false }),
    ],
    ["GenericObjectPool with retryCreate", ALL, withOptions({ retryCreate: true })],
    [
      "GenericObjectPool with retryCreate, one create at a time",
      ALL,
      withOptions({ retryCreate: true, maxConcurrentCreates: 1 }),
      waiveSerializedHooks("hooks.hang"),
    ],
    [
      "GenericObjectPool with every test",
      ALL,
      withOptions({ testOnCreate: true, testOnReturn: true }),
    ],
    [
      "StackObjectPool",
      [...UNBOUNDED, "maxIdle"],
      (factory, config) => new StackObjectPool(factory, config),
    ],
    [
      "SoftReferenceObjectPool",
      UNBOUNDED,
      (factory, config) => new SoftReferenceObjectPool(factory, config),
    ],
    [
      "erodingPool",
      ALL,
      (factory, config) => erodingPool(createPlainPool(factory, config), { clock: config.clock }),
    ],
    ["proxiedPool", ALL, (factory, config) => proxiedPool(createPlainPool(factory, config))],
    [
      "synchronizedPool",
      ALL,
      (factory, config) =>
        synchronizedPool(createPlainPool(factory, config), { clock: config.clock }),
    ],
    [
      "synchronizedPooledFactory",
      ALL,
      (factory, config) => createPlainPool(synchronizedPooledFactory(factory), config),
      waiveSerializedHooks("hooks.hang"),
    ],
  ]);

  const createKeyedPool = (factory, config) => new GenericKeyedObjectPool(factory, config);
  defineConformanceTests(checkKeyedPool, [
    ["GenericKeyedObjectPool", ALL, createKeyedPool],
    ["GenericKeyedObjectPool on real timers", omitCapabilities("clock"), createKeyedPool],
    [
      "erodingKeyedPool",
      ALL,
      (factory, config) =>
        erodingKeyedPool(createKeyedPool(factory, config), { clock: config.clock, perKey: true }),
    ],
    [
      "proxiedKeyedPool",
      ALL,
      (factory, config) => proxiedKeyedPool(createKeyedPool(factory, config)),
    ],
    [
      "synchronizedKeyedPool",
      ALL,
      (factory, config) =>
        synchronizedKeyedPool(createKeyedPool(factory, config), { clock: config.clock }),
    ],
    [
      "synchronizedKeyedPooledFactory",
      ALL,
      (factory, config) => createKeyedPool(synchronizedKeyedPooledFactory(factory), config),
      waiveSerializedHooks("hooks.hang", "keyed.hung-destroy", "keyed.dead-key"),
    ],
  ]);
});
