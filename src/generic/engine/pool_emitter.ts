import type { PoolErrorEvent } from "../../contract/error_event.ts";
import { Emitter } from "../../internal/emitter.ts";
import { isThenable } from "../../util/promises.ts";
import { ROOT_CONTEXT } from "../../util/runtime.ts";
import { validateArgument } from "../../util/validation.ts";
import { EVENT_NAMES, type PoolEvents } from "../events.ts";

type Events = PoolEvents<unknown>;

/** Calls the user's listeners and callbacks, by default in no request's async context. */
export class PoolEmitter extends Emitter<Events> {
  constructor() {
    // While one of these has a listener, borrows and returns do not take their fastest paths.
    super(EVENT_NAMES, ["borrow", "wait", "return", "timeout"]);
  }

  /** Emits an event, with `key` in its payload unless that is undefined. */
  emitForKey<Name extends keyof Events>(
    key: unknown,
    name: Name,
    payload: Events[Name],
    context = ROOT_CONTEXT,
  ): void {
    if (!this.has(name)) return;
    const event = key === undefined ? payload : { ...payload, key };
    context.runInAsyncScope(() => this.emit(name, event));
  }

  /** Emits an error that concerns an entry, and that no caller receives. */
  reportError({ key, object }: { key: unknown; object: unknown }, event: PoolErrorEvent): void {
    this.emitForKey(key, "error", object === undefined ? event : { ...event, object });
  }

  /** Runs `callback`. An exception or a rejection is emitted as an `error` event. */
  runCallback(callback: () => unknown): void {
    ROOT_CONTEXT.runInAsyncScope(() => this.runGuarded(callback));
  }

  /** Returns the result of the function in the option `name`, or `undefined` if that fails. */
  callPredicate(action: string, name: string, predicate: () => unknown): boolean | undefined {
    let answer: boolean | undefined;
    this.runCallback(() => {
      const result = predicate();
      if (!isThenable(result)) return answer = Boolean(result);
      this.runCallback(() => result);
      validateArgument(action, name, result, { expected: "synchronous", hasType: () => false });
    });
    return answer;
  }
}
