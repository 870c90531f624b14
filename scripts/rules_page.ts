// Generates docs/rules.md from the kit's rules: `deno task generate:rules`.
import { writeFileSync } from "node:fs";
import { formatRulesTable } from "../testkit/reporters/rule_list.ts";
import { getRules } from "../testkit/rules/mod.ts";
import { getGroup } from "../testkit/runner/findings.ts";

export const RULES_PAGE = "docs/rules.md";

export function formatRulesPage(): string {
  const rules = getRules(true);

  const sections = [...new Set(rules.map(({ id }) => getGroup(id)))].map((group) =>
    `## ${group}\n\n${formatRulesTable(rules.filter(({ id }) => getGroup(id) === group))}\n`
  );
  const plainRuleCount = getRules(false).length;
  const keyedRuleCount = rules.length - plainRuleCount;
  return `<!-- deno-fmt-ignore-file -->
<!-- Generated from testkit/rules by \`deno task generate:rules\`. -->

# Rules

The [conformance kit](kit.md) has ${plainRuleCount} rules for every pool, and ${keyedRuleCount} more for keyed pools.
"Needs" lists the capabilities without which a rule is skipped and, after "not", the traits that
exempt a pool from it.

Every rule also fails as soon as the pool:

- lends an object that is active, destroyed, invalidated or in a pending hook, or that failed a hook;
- lends a value that the factory did not create, or created for another key;
- calls a hook on an object that is active, destroyed or in another hook (after a close, an abort or a timeout, \`destroy\` can interrupt a hook, and with \`closeEndsLoans\` a close can end a lease);
- holds more objects than \`maxTotal\` or \`maxTotalPerKey\`;
- calls its factory 1000 times, or runs a microtask loop, without yielding to the event loop;
- causes an unhandled rejection or an uncaught exception.

${sections.join("\n")}`;
}

if (import.meta.main) writeFileSync(RULES_PAGE, formatRulesPage());
