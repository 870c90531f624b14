import {
  expectBorrowed,
  expectFullCapacity,
  expectRetired,
  fillIdle,
  openExhausted,
  returnObjects,
} from "../harness/steps.ts";
import { assertRule } from "../harness/test_result.ts";
import { defineEvictionRaceRule, expectAllServed } from "./support/races.ts";
import { defineTimedRule, type Rule } from "./support/rule.ts";

export const LIFETIME_RULES: readonly Rule[] = [
  defineTimedRule({
    id: "lifetime.idle",
    level: "must",
    needs: ["maxLifetime"],
    title: "An object that exceeds maxLifetime while idle is not lent again",
    harm: "Connections outlive their credentials, or the server's own limit.",
    async run(t) {
      await t.open({ maxTotal: 1, maxLifetime: t.timeLimit });
      const [entry] = await fillIdle(t, 1);
      await t.elapse(t.timeLimit * 2);
      await expectRetired(t, entry!);
    },
  }),
  defineTimedRule({
    id: "lifetime.loan",
    level: "must",
    needs: ["maxLifetime"],
    title: "An object that exceeds maxLifetime while active is retired only after its return",
    harm: "A long query loses its connection, or the expired connection is reused.",
    async run(t) {
      const lease = await openExhausted(t, { maxLifetime: t.timeLimit });
      await t.elapse(t.timeLimit * 2);
      await returnObjects(t, lease);
      await expectRetired(t, lease.entry);
    },
  }),
  defineTimedRule({
    id: "lifetime.busy",
    level: "must",
    needs: ["maxLifetime", "queue"],
    title: "An object that is never idle is retired at maxLifetime, and not long before",
    harm: "A busy pool never renews its connections, or renews them at every lease.",
    async run(t) {
      let lease = await openExhausted(t, { maxLifetime: t.timeLimit });
      const { entry } = lease;
      while (lease.entry === entry) {
        const age = t.time.now - entry.createdAt;
        assertRule(age < t.timeLimit * 3, `${entry.name} was lent at three times maxLifetime`);
        const waiter = t.pool.borrow();
        await t.elapse(t.timeLimit / 4);
        t.pool.return(lease);
        lease = await expectBorrowed(t, waiter);
      }
      assertRule(
        t.time.now - entry.createdAt >= t.timeLimit / 2,
        `${entry.name} was retired before half of maxLifetime had elapsed`,
      );
      await expectFullCapacity(t);
    },
  }),
  defineEvictionRaceRule("lifetime", {
    id: "then-borrow",
    needs: [],
    title: "A borrow in the same tick as a retirement gets a valid object",
    action: (t) => t.pool.borrow(),
    end: expectAllServed,
  }),
];
