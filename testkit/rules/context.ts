import { createStorage, type Host, type Storage } from "../harness/host.ts";
import { expectBorrowed, openExhausted } from "../harness/steps.ts";
import type { TestContext } from "../harness/test_context.ts";
import { assertRule, RuleFailure, RuleSkip } from "../harness/test_result.ts";
import type { HookCall } from "../scripted_factory.ts";
import { defineRule, type Rule } from "./support/rule.ts";

/** Created once, because each instance slows every promise on some runtimes. */
let storage: Storage<string> | undefined;

/** Returns a function that runs an action in a named request, and the request of each hook call. */
function traceRequests(t: TestContext) {
  const requests = storage ??= createStorage(globalThis as unknown as Host);
  if (requests === undefined) throw new RuleSkip("This runtime has no AsyncLocalStorage");
  const calledIn = new Map<HookCall, string | undefined>();
  t.checker.onCondition(() => {
    for (const call of t.factory.calls) {
      if (!calledIn.has(call)) calledIn.set(call, requests.getStore());
    }
  }, () => {});
  function runInRequest<R>(request: string, action: () => R): R {
    t.checker.appendTrace(`in request ${request}:`);
    return requests!.run(request, action);
  }
  return { runInRequest, calledIn };
}

export const CONTEXT_RULES: readonly Rule[] = [
  defineRule({
    id: "context.hooks",
    level: "should",
    needs: ["queue", ["activate", "invalidate"]],
    title: "Create and activate never run for one request in the async context of another",
    harm:
      "A hook that reads the current tenant or trace configures a connection for the wrong one.",
    async run(t) {
      const { runInRequest, calledIn } = traceRequests(t);
      let lease = await openExhausted(t);
      for (const [owner, next] of [["A", "B"], ["B", "C"]] as const) {
        const waiter = runInRequest(next, () => t.pool.borrow());
        await t.settle();
        const since = t.factory.calls.length;
        runInRequest(
          owner,
          () => t.pool[next === "C" && t.has("invalidate") ? "invalidate" : "return"](lease),
        );
        lease = await t.runSetup(() => expectBorrowed(t, waiter));
        for (const call of t.factory.calls.slice(since)) {
          if (calledIn.get(call) !== owner || !["create", "activate"].includes(call.hook)) {
            continue;
          }
          const message = `${call.hook} ran for request ${next} in the context of request ${owner}`;
          throw new RuleFailure(message, "another request's context");
        }
      }
    },
  }),
  defineRule({
    id: "context.refill",
    level: "should",
    needs: ["minIdle"],
    title: "A refill does not run in the async context of the request that triggered it",
    harm: "Idle connections keep a finished request in memory, and their logs carry its id.",
    async run(t) {
      const { runInRequest, calledIn } = traceRequests(t);
      await t.open({ minIdle: 2 });
      await t.runSetup(() => expectBorrowed(t, runInRequest("A", () => t.pool.borrow())));
      await t.tryWaitUntil(() => t.checker.getIdle().length >= 2);
      const count = [...calledIn].filter(([{ hook }, request]) =>
        hook === "create" && request
      ).length;
      assertRule(
        count < 2,
        `${count} objects were created in the context of a request that borrowed one`,
      );
    },
  }),
];
