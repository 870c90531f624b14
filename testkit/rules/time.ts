import { HOUR } from "../harness/config.ts";
import { TIME_LIMITS } from "../harness/fake_time_support.ts";
import { fillIdle, openExhausted, returnObjects } from "../harness/steps.ts";
import { RuleFailure } from "../harness/test_result.ts";
import { defineFakeTimeRule, filterSupported, type Rule } from "./support/rule.ts";

export const TIME_RULES: readonly Rule[] = [
  defineFakeTimeRule({
    id: "time.wall-clock",
    level: "should",
    needs: [TIME_LIMITS],
    title: "A change of the wall clock does not affect a time limit",
    harm:
      "When the host's clock is set, every connection is dropped immediately, or none for hours.",
    variants: (features) =>
      filterSupported(features, TIME_LIMITS).filter((name) =>
        name !== "maxWait" || features.has("queue")
      )
        .flatMap((name) => [{ name, step: 3 * HOUR }, { name, step: -3 * HOUR }]),
    async run(t, { name, step }) {
      const lease = await openExhausted(t, { [name]: t.timeLimit });
      const waiter = name === "maxWait" ? t.pool.borrow() : void await returnObjects(t, lease);
      t.checker.appendTrace(`Date.now() steps ${step > 0 ? "forward" : "back"} by 3 hours`);
      t.time.stepWallClock(step);
      await t.elapse(t.timeLimit * (step > 0 ? 0.6 : 60));
      const expired = waiter
        ? waiter.state === "rejected"
        : (await fillIdle(t, 1))[0] !== lease.entry;
      const effect = waiter ? `${waiter.name} timed out` : `${lease.entry.name} was retired`;
      const message = `${effect} ${step > 0 ? "early" : "late"}`;
      if (expired === step > 0) throw new RuleFailure(message, "the wall clock");
    },
  }),
];
