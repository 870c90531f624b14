import { expectFullCapacity, expectSettled } from "../harness/steps.ts";
import {
  defineHookFailureRules,
  defineNoSpinRule,
  defineSlowHookRule,
} from "./support/hook_failures.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const ACTIVATE_RULES: readonly Rule[] = [
  ...defineHookFailureRules("activate"),
  defineRule({
    id: "activate.new-object",
    level: "must",
    needs: ["activate"],
    title: "A new object that fails activate is destroyed, and its borrow settles",
    harm: "Each failed handshake leaks a connection or a slot.",
    async run(t) {
      t.factory.next("activate", "reject");
      await t.open({ maxTotal: 1 });
      await expectSettled(t, t.pool.borrow());
      await expectFullCapacity(t);
    },
  }),
  defineNoSpinRule("activate"),
  defineSlowHookRule("activate"),
];
