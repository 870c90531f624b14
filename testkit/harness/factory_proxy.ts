import type { CreateContext, HookName } from "../../src/contract/factory.ts";
import type { TestFactory } from "../adapter.ts";
import type { ScriptedFactory, TestObject } from "../scripted_factory.ts";
import { type Feature, isSync } from "./features.ts";
import type { Entry, InvariantChecker } from "./invariant_checker.ts";
import { createTurnCounter } from "./next_task.ts";
import { BUSY_LOOP, SHARED_STATE } from "./test_result.ts";

/** More factory calls than this in one event loop turn count as a busy loop. */
const MAX_CALLS_PER_TURN = 1000;

/** Maps an object to the value that the pool receives from `create`. */
export type ObjectWrapper = (object: TestObject) => unknown;

/** The hooks that a factory has only if the adapter declares them. */
export const OPTIONAL_HOOKS = ["validate", "activate", "passivate"] as const;

type Serial = { readonly serial: number };

let lastSerial = 0;

/** The objects of all pools, used to recognize an object from another pool's factory. */
const allObjects = new WeakSet<object>();

/**
 * Forwards a pool's calls to the scripted factory. It exposes only the declared hooks, identifies
 * their arguments, and stops responding to a pool in a busy loop, because nothing else can end a
 * microtask loop.
 */
export class FactoryProxy {
  wrapObject: ObjectWrapper | undefined;
  /** Multiplies `MAX_CALLS_PER_TURN`. */
  limitMultiplier = 1;

  readonly #factory: ScriptedFactory;
  readonly #checker: InvariantChecker;
  readonly #byValue = new Map<unknown, Entry>();
  readonly #bySerial = new Map<unknown, Entry>();
  readonly #countCall = createTurnCounter();
  #disable = false;

  constructor(factory: ScriptedFactory, checker: InvariantChecker) {
    this.#factory = factory;
    this.#checker = checker;
  }

  createFactory(features: ReadonlySet<Feature>, key?: string): TestFactory {
    const hooks: Partial<Record<HookName, (argument: never) => unknown>> = {
      create: (context?: Partial<CreateContext>) =>
        this.#guardAgainstLoop(() => {
          const call = () => this.#factory.create({ signal: context?.signal, key });
          const created =
            (isSync(features, "create") ? this.#callSynchronously(call) : call()) as TestObject;
          const register = (object: TestObject) => this.#register(object, context?.invalidate);
          return created instanceof Promise ? created.then(register) : register(created);
        }),
    };
    for (const hook of [...OPTIONAL_HOOKS, "destroy"] as const) {
      if (hook !== "destroy" && !features.has(hook)) continue;
      hooks[hook] = (value: unknown) =>
        this.#guardAgainstLoop(() => {
          const entry = this.identify(value);
          if (entry === undefined) {
            const description = value instanceof Promise
              ? "a promise (if the pool cannot await its hooks, declare syncHooks)"
              : "a value that create did not return";
            return this.#checker.reportViolation(`${hook} was called on ${description}`);
          }
          if (entry.object.key !== key) {
            this.#checker.reportViolation(
              `${hook} was called on ${entry.name} in another key's factory`,
            );
          }
          const call = () => this.#factory[hook](entry.object);
          return isSync(features, hook) ? this.#callSynchronously(call) : call();
        });
    }
    return hooks as TestFactory;
  }

  /** Returns the entry of `value`, which can be a proxy for the object. */
  identify(value: unknown): Entry | undefined {
    if (allObjects.has(value as object) && !this.#bySerial.has((value as Serial).serial)) {
      this.#checker.reportViolation(
        "One pool has an object that was created for another",
        SHARED_STATE,
      );
    }
    try {
      return this.#byValue.get(value) ?? this.#bySerial.get((value as Serial).serial);
    } catch {
      return undefined;
    }
  }

  /** Makes every later hook call hang, which ends any loop in the pool that awaits it. */
  disable(): void {
    this.#disable = true;
  }

  #register(object: TestObject, invalidate: Entry["invalidate"]): unknown {
    const entry = this.#checker.entries[object.id - 1]!;
    if (typeof invalidate === "function") entry.invalidate = invalidate;
    allObjects.add(object);
    // The property is visible through a proxy. It is not enumerable, so a copy does not have it.
    const serial = { value: ++lastSerial, configurable: true };
    Object.defineProperty(object, "serial", serial);
    this.#bySerial.set(lastSerial, entry);
    const value = this.wrapObject === undefined ? object : this.wrapObject(object);
    if (value !== object) Object.defineProperty(Object(value), "serial", serial);
    this.#byValue.set(value, entry);
    return value;
  }

  /** Calls a hook, and returns or throws its outcome without a promise. */
  #callSynchronously(call: () => unknown): unknown {
    const callIndex = this.#factory.calls.length;
    const result = call();
    if (!(result instanceof Promise)) return result;
    result.catch(() => {});
    const record = this.#factory.calls[callIndex]!;
    record.settle();
    if (record.error !== undefined) throw record.error;
    if (record.hook === "create") return record.object;
    return record.hook === "validate" ? record.outcome !== "refuse" : undefined;
  }

  #guardAgainstLoop(call: () => unknown): unknown {
    const [calls, maxCalls] = [this.#countCall(), MAX_CALLS_PER_TURN * this.limitMultiplier];
    // A hook that hangs ends only a loop that awaits it. An occasional throw ends other loops.
    if (calls % (10 * maxCalls) === 0) throw new Error("The factory is called in a loop");
    if (calls > maxCalls) {
      this.#checker.reportViolation(
        `The pool called its factory ${maxCalls} times without yielding to the event loop`,
        BUSY_LOOP,
      );
      this.disable();
    }
    return this.#disable ? new Promise(() => {}) : call();
  }
}
