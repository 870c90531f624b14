// Detects the hooks that a pool calls, the hooks that it awaits, and its optional methods.

import type { HookName } from "../../src/contract/factory.ts";
import type { TestFactory } from "../adapter.ts";
import { awaitAll } from "../harness/await_all.ts";
import { OPTIONAL_HOOKS } from "../harness/factory_proxy.ts";
import { type Feature, SYNC_TRAITS } from "../harness/features.ts";
import type { Call } from "../harness/pool_client.ts";
import { borrowObject, fillIdle, returnObjects } from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { isProgrammingError } from "../harness/test_result.ts";
import { filterDetected, openWithoutLimitCheck, type Probe } from "./probe.ts";

/** A promise that records whether it was awaited. `await` calls `then` on a subclass instance. */
class ObservedPromise extends Promise<unknown> {
  awaited = false;

  override then<A, B>(
    onValue?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.awaited = true;
    return super.then(onValue, onError);
  }
}

/** The promises that each hook has returned. A hook has an entry after its first call. */
type HookPromises = Map<HookName, ObservedPromise[]>;

function observeFactory(factory: TestFactory, hookPromises: HookPromises): object {
  return Object.fromEntries(
    Object.entries(factory).map(([name, hook]) => [name, (...args: unknown[]) => {
      const promises = hookPromises.get(name as HookName) ?? [];
      hookPromises.set(name as HookName, promises);
      const result = hook(...args);
      if (!(result instanceof Promise)) return result;
      promises.push(new ObservedPromise((resolve) => resolve(result)));
      return promises.at(-1);
    }]),
  );
}

/** Returns a probe whose pools receive every hook. Their calls are recorded in `hookPromises`. */
function createObservingProbe(probe: Probe, hookPromises: HookPromises): Probe {
  const { create } = probe.adapter;
  return probe.with(...OPTIONAL_HOOKS).withOverrides({
    create: (factory, config) =>
      create(
        typeof factory === "function"
          ? (key: string) => observeFactory(factory(key), hookPromises)
          : observeFactory(factory as TestFactory, hookPromises),
        config,
      ),
  });
}

/** Whether the pool treats the return value of `create` as the object, even if it is a promise. */
async function isCreateSync(probe: Probe): Promise<boolean> {
  const hookPromises: HookPromises = new Map();
  let returnsHookPromise = false;
  await createObservingProbe(probe, hookPromises).runProbe(async (t) => {
    await t.open();
    const borrow = t.pool.borrow();
    returnsHookPromise = borrow.returnValue instanceof ObservedPromise;
    await t.tryWaitUntil(() => borrow.state !== "pending");
    await t.settle();
  });
  return returnsHookPromise || (hookPromises.get("create") ?? []).some(({ awaited }) => !awaited);
}

/** Whether an idle object is validated on borrow, and not only on return. */
async function validatesIdle(t: TestContext): Promise<boolean> {
  await t.open();
  await fillIdle(t, t.size);
  const since = t.factory.calls.length;
  const { entry } = await borrowObject(t);
  return t.factory.calls.slice(since)
    .some(({ hook, object }) => hook === "validate" && object === entry.object);
}

/** Whether `method` exists and does not reject. The rules report a hang or a programming error. */
async function isImplemented(
  probe: Probe,
  method: string,
  use: (t: TestContext) => Promise<Call> | Call,
): Promise<boolean> {
  let call: Call | undefined;
  await probe.runProbe(async (t) => {
    await t.open();
    if (!t.pool.has(method)) return;
    call = await use(t);
    await t.tryWaitUntil(() => call!.state !== "pending");
    await t.settle();
  });
  return call !== undefined && (call.state !== "rejected" || isProgrammingError(call.error));
}

/** Whether a callback pool discards the object of a callback that rejects. */
async function discardsAfterCallbackError(t: TestContext): Promise<boolean> {
  await t.open();
  if (t.pool.has("borrowObject")) return false;
  const lease = await borrowObject(t);
  const call = t.pool.invalidate(lease);
  await t.tryWaitUntil(() => call.state !== "pending");
  await t.settle();
  return !(await fillIdle(t, t.size)).includes(lease.entry);
}

/** Triggers every cause of destruction that needs no optional method, then closes the pool. */
async function triggerDestroy(t: TestContext): Promise<void> {
  await openWithoutLimitCheck(t, { maxIdle: 1, minEvictableIdleTime: t.timeLimit });
  await fillIdle(t, 2);
  await t.elapse(t.timeLimit * 3);
  const lease = await borrowObject(t);
  if (t.has("close")) t.pool.close();
  await returnObjects(t, lease);
  await t.tryWaitUntil(() => t.checker.numDestroyed > 0);
}

function detectMethods(probe: Probe): Promise<Feature[]> {
  function runOnOpenPool(
    scenario: (t: TestContext) => Promise<boolean> | boolean,
  ): Promise<unknown> {
    return probe.runProbe(async (t) => (await t.open(), scenario(t)));
  }
  return filterDetected({
    counts: runOnOpenPool((t) =>
      [...t.pool.getCounts(), ...t.has("keyed") ? t.pool.getCounts("a") : []]
        .every((count) => typeof count === "number" && count >= 0)
    ),
    invalidate: awaitAll([
      isImplemented(
        probe,
        "invalidateObject",
        async (t) => t.pool.invalidate(await borrowObject(t)),
      ),
      probe.runProbe(discardsAfterCallbackError),
    ]).then((results) => results.includes(true)),
    break: runOnOpenPool(async (t) =>
      t.pool.has("breakObject") || (await borrowObject(t)).entry.invalidate !== undefined
    ),
    add: isImplemented(probe, "addObject", (t) => t.pool.add()),
    clear: isImplemented(probe, "clear", async (t) => (await fillIdle(t, 1), t.pool.clear())),
  });
}

export async function detectHooksAndMethods(baseProbe: Probe): Promise<Feature[]> {
  const hookPromises: HookPromises = new Map();
  const syncCreate = await isCreateSync(baseProbe);
  const probe = createObservingProbe(
    syncCreate ? baseProbe.with("syncCreate") : baseProbe,
    hookPromises,
  );
  const limits = (["maxIdle", "minEvictableIdleTime"] as const).filter((name) =>
    probe.accepts(name)
  );
  const [methods, validates] = await awaitAll([
    detectMethods(probe),
    filterDetected({ validate: probe.runProbe(validatesIdle) }),
    probe.with(...limits).runProbe(triggerDestroy).then(() => []),
  ]);
  const hooks = [
    ...validates as "validate"[],
    ...(["activate", "passivate", "destroy"] as const).filter((hook) => hookPromises.has(hook)),
  ];
  const unawaited = hooks.filter((hook) => !hookPromises.get(hook)!.some(({ awaited }) => awaited));
  const traits: Feature[] = syncCreate && unawaited.length === hooks.length
    ? ["syncHooks"]
    : [...syncCreate ? ["create" as const] : [], ...unawaited].map((hook) => SYNC_TRAITS[hook]);
  return [
    ...methods!,
    ...hooks,
    ...traits,
    ...hookPromises.has("destroy") ? [] : ["noDestroy" as const],
  ];
}
