// Formats the list of rules, for `--list` and for docs/rules.md.

import { type Feature, REMOVED_BY } from "../harness/features.ts";
import { formatNeed, type RuleDescription } from "../rules/support/rule.ts";
import { escapeMarkdown } from "./escape.ts";
import { formatJson } from "./json.ts";
import { formatTable } from "./markdown.ts";

interface ListedRule extends Omit<RuleDescription, "needs"> {
  /** The capabilities that an adapter must declare. */
  readonly needs: string[];
  /** The traits that exempt a pool. */
  readonly unless: string[];
}

function toListedRule({ id, level, title, harm, needs }: RuleDescription): ListedRule {
  const declared = needs.filter((need) =>
    need !== "keyed" && need !== "close" && need !== "destroy"
  );
  const unless = Object.entries(REMOVED_BY)
    .filter(([feature]) => needs.includes(feature as Feature))
    .map(([, trait]) => trait);
  return { id, level, title, harm, needs: [...new Set(declared.map(formatNeed))], unless };
}

export function formatRulesTable(rules: readonly RuleDescription[]): string {
  return formatTable(
    ["Rule", "Level", "Needs", "Requirement", "Effect of a violation"],
    rules.map(toListedRule).map(({ id, level, needs, unless, title, harm }) => {
      const conditions = [...needs, ...unless.map((trait) => `not ${trait}`)];
      return [`\`${id}\``, level, conditions.join("; "), title, escapeMarkdown(harm)];
    }),
  );
}

export function formatRulesJson(rules: readonly RuleDescription[]): string {
  return formatJson({ rules: rules.map(toListedRule) });
}

export function formatRulesText(rules: readonly RuleDescription[]): string {
  return rules.map(({ id, level, title }) => `${id} (${level}): ${title}`).join("\n");
}
