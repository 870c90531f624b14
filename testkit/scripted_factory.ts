import { type HookName, HOOKS } from "../src/contract/factory.ts";
import {
  FUNCTION,
  validateArgument,
  validateOptions,
  type Validator,
} from "../src/util/validation.ts";

/** An object that a {@linkcode ScriptedFactory} creates. */
export interface TestObject {
  /** 1 for the factory's first object, 2 for its second, and so on. */
  readonly id: number;
  /** The key that the object was created for, if any. */
  readonly key: string | undefined;
}

/**
 * The outcome of one hook call. `resolve` and `return` succeed, with and without a promise.
 * `reject` and `throw` fail in the same two ways. `refuse` makes `validate` resolve to `false`, and
 * any other hook reject. `hold` stays pending until the test settles its {@linkcode HookCall}.
 */
export type Outcome = "resolve" | "return" | "reject" | "throw" | "refuse" | "hold";

/** The record of one hook call. */
export interface HookCall {
  /** The name of the hook. */
  readonly hook: HookName;
  /** The hook's argument or, for `create`, its result. */
  readonly object: TestObject | undefined;
  /** The key that was passed to `create`. */
  readonly key: string | undefined;
  /** The signal that was passed to `create`. */
  readonly signal: AbortSignal | undefined;
  /** `hold` while the call is pending, and then its final outcome. */
  readonly outcome: Outcome;
  /** The error that the call threw or rejected with. */
  readonly error: Error | undefined;
  /** Settles a held call, by default with `resolve`. It has no effect on a settled call. */
  settle(outcome?: "resolve" | "reject" | "refuse"): void;
}

/** The options of a {@linkcode ScriptedFactory}. */
export interface ScriptedFactoryOptions {
  /** Called for each hook call, and again when a held call settles. */
  onCall?: ((call: HookCall) => void) | undefined;
}

type MutableCall = { -readonly [Name in keyof HookCall]: HookCall[Name] };

function createEnumValidator(names: readonly string[]): Validator {
  return {
    expected: `one of ${names.join(", ")}`,
    hasType: (name) => names.includes(name as string),
  };
}

function validateScript(hook: HookName, outcomes: Outcome[]): void {
  validateArgument("script a hook", "hook", hook, createEnumValidator(HOOKS));
  const validator = createEnumValidator(["resolve", "return", "reject", "throw", "refuse", "hold"]);
  for (const outcome of outcomes) validateArgument("script a hook", "outcome", outcome, validator);
}

/**
 * A factory for tests. It records every call, and produces the scripted outcome, which by default
 * is a resolved promise.
 *
 * @example Fail the first create, and hold the second
 * ```ts
 * import { GenericObjectPool } from "@millpond/pool";
 * import { ScriptedFactory, VirtualClock } from "@millpond/pool/testkit";
 * import assert from "node:assert/strict";
 *
 * const [factory, clock] = [new ScriptedFactory(), new VirtualClock()];
 * await using pool = new GenericObjectPool(factory, { clock });
 * factory.next("create", "reject", "hold");
 * await assert.rejects(pool.borrowObject(), /create failed/);
 *
 * const borrowed = pool.borrowObject();
 * await clock.advance(0);
 * factory.held("create")[0]?.settle();
 * assert.equal((await borrowed).id, 1);
 * ```
 */
export class ScriptedFactory {
  readonly #calls: HookCall[] = [];
  readonly #next = new Map<HookName, Outcome[]>();
  readonly #always = new Map<HookName, Outcome>();
  readonly #onCall: ScriptedFactoryOptions["onCall"];
  #createdCount = 0;

  /** Creates a factory whose hooks all resolve. */
  constructor(options?: ScriptedFactoryOptions) {
    validateOptions("create the factory", options, { validators: { onCall: FUNCTION } });
    this.#onCall = options?.onCall;
  }

  /** Every call so far, oldest first. */
  get calls(): readonly HookCall[] {
    return this.#calls;
  }

  /** Returns the held calls of `hook`, or of all hooks, oldest first. */
  held(hook?: HookName): HookCall[] {
    return this.#calls.filter((call) =>
      call.outcome === "hold" && (hook ?? call.hook) === call.hook
    );
  }

  /** Queues an outcome for each of the next calls to `hook`. */
  next(hook: HookName, ...outcomes: Outcome[]): void {
    validateScript(hook, outcomes);
    this.#next.set(hook, [...this.#next.get(hook) ?? [], ...outcomes]);
  }

  /** Sets the outcome of the calls to `hook` for which none is queued. */
  always(hook: HookName, outcome: Outcome): void {
    validateScript(hook, [outcome]);
    this.#always.set(hook, outcome);
  }

  /** Clears the script, and resolves every held call. */
  release(): void {
    this.#next.clear();
    this.#always.clear();
    for (const call of this.held()) call.settle();
  }

  /** Creates the next {@linkcode TestObject}, for `context.key` if that is set. */
  create(
    context?: { signal?: AbortSignal | undefined; key?: string | undefined },
  ): TestObject | Promise<TestObject> {
    return this.#handleCall("create", undefined, context) as TestObject | Promise<TestObject>;
  }

  /** Records the call, and produces the scripted outcome. */
  activate(object: TestObject): unknown {
    return this.#handleCall("activate", object);
  }

  /** Records the call, and produces the scripted outcome. Success is `true`. */
  validate(object: TestObject): boolean | Promise<boolean> {
    return this.#handleCall("validate", object) as boolean | Promise<boolean>;
  }

  /** Records the call, and produces the scripted outcome. */
  passivate(object: TestObject): unknown {
    return this.#handleCall("passivate", object);
  }

  /** Records the call, and produces the scripted outcome. */
  destroy(object: TestObject): unknown {
    return this.#handleCall("destroy", object);
  }

  #handleCall(
    hook: HookName,
    object: TestObject | undefined,
    context?: Parameters<ScriptedFactory["create"]>[0],
  ): unknown {
    const outcome = this.#next.get(hook)?.shift() ?? this.#always.get(hook) ?? "resolve";
    const { key, signal } = context ?? {};
    const call: MutableCall = { hook, object, key, signal, outcome, error: undefined, settle() {} };
    this.#calls.push(call);
    if (outcome === "return" || outcome === "throw") return this.#completeCall(call, outcome);
    return new Promise((resolve, reject) => {
      if (outcome !== "hold") return resolve(this.#completeCall(call, outcome));
      call.settle = (finalOutcome = "resolve") => {
        validateArgument(
          "settle a call",
          "outcome",
          finalOutcome,
          createEnumValidator(["resolve", "reject", "refuse"]),
        );
        if (call.outcome !== "hold") return;
        try {
          resolve(this.#completeCall(call, finalOutcome));
        } catch (error) {
          reject(error);
        }
      };
      this.#onCall?.(call);
    });
  }

  /** Returns the result of `call`, or throws its error. */
  #completeCall(call: MutableCall, outcome: Outcome): unknown {
    const { hook, key } = call;
    const succeeded = outcome === "resolve" || outcome === "return";
    call.outcome = outcome === "refuse" && hook !== "validate" ? "reject" : outcome;
    if (succeeded && hook === "create") call.object = { id: ++this.#createdCount, key };
    if (!succeeded && call.outcome !== "refuse") {
      call.error = new Error(`${hook} failed as scripted`);
    }
    this.#onCall?.(call);
    if (call.error !== undefined) throw call.error;
    if (hook === "create") return call.object;
    return hook === "validate" ? succeeded : undefined;
  }
}
