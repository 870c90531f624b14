import {
  borrowObjects,
  expectDestroyed,
  expectFullCapacity,
  expectResolved,
} from "../harness/steps.ts";
import { defineRule, type Rule } from "./support/rule.ts";

export const INVALIDATE_RULES: readonly Rule[] = [
  defineRule({
    id: "invalidate.destroys",
    level: "must",
    needs: ["invalidate"],
    title: "An invalidated object is destroyed, and its slot can be reused",
    harm: "A broken connection is lent again or leaks, or the pool shrinks with each one.",
    async run(t) {
      await t.open({ maxTotal: 2 });
      const [lease] = await borrowObjects(t, 2);
      await expectResolved(t, t.pool.invalidate(lease!));
      await expectDestroyed(t, [lease!.entry], "it was invalidated");
      await expectFullCapacity(t);
    },
  }),
];
