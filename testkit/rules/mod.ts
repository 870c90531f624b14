import { ABORT_RULES } from "./abort.ts";
import { ACTIVATE_RULES } from "./activate.ts";
import { ADD_RULES } from "./add.ts";
import { BREAK_RULES } from "./break.ts";
import { CAP_RULES } from "./cap.ts";
import { CLEAR_RULES } from "./clear.ts";
import { CLOSE_RULES } from "./close.ts";
import { CONTEXT_RULES } from "./context.ts";
import { COUNTS_RULES } from "./counts.ts";
import { CREATE_RULES } from "./create.ts";
import { DESTROY_RULES } from "./destroy.ts";
import { FAIR_RULES } from "./fair.ts";
import { HOOKS_RULES } from "./hooks.ts";
import { IDLE_TIME_RULES } from "./idle_time.ts";
import { INVALIDATE_RULES } from "./invalidate.ts";
import { KEYED_RULES } from "./keyed.ts";
import { LEND_RULES } from "./lend.ts";
import { LIFETIME_RULES } from "./lifetime.ts";
import { MAX_IDLE_RULES } from "./max_idle.ts";
import { MAX_USES_RULES } from "./max_uses.ts";
import { MIN_IDLE_RULES } from "./min_idle.ts";
import { MISUSE_RULES } from "./misuse.ts";
import { PASSIVATE_RULES } from "./passivate.ts";
import { SCALE_RULES } from "./scale.ts";
import { SIMULATION_RULES } from "./simulation.ts";
import type { Rule } from "./support/rule.ts";
import { TIME_RULES } from "./time.ts";
import { TIMEOUT_RULES } from "./timeout.ts";
import { VALIDATE_RULES } from "./validate.ts";
import { WAKE_RULES } from "./wake.ts";

/** Returns the rules for a plain or a keyed pool. A keyed pool runs the plain rules on one key. */
export function getRules(keyed: boolean): Rule[] {
  return [
    ...LEND_RULES,
    ...INVALIDATE_RULES,
    ...BREAK_RULES,
    ...ADD_RULES,
    ...CLEAR_RULES,
    ...HOOKS_RULES,
    ...CREATE_RULES,
    ...ACTIVATE_RULES,
    ...VALIDATE_RULES,
    ...PASSIVATE_RULES,
    ...DESTROY_RULES,
    ...CAP_RULES,
    ...WAKE_RULES,
    ...FAIR_RULES,
    ...TIMEOUT_RULES,
    ...ABORT_RULES,
    ...MAX_IDLE_RULES,
    ...IDLE_TIME_RULES,
    ...LIFETIME_RULES,
    ...MAX_USES_RULES,
    ...MIN_IDLE_RULES,
    ...COUNTS_RULES,
    ...MISUSE_RULES,
    ...CLOSE_RULES,
    ...TIME_RULES,
    ...CONTEXT_RULES,
    ...SCALE_RULES,
    ...keyed ? KEYED_RULES : [],
    ...SIMULATION_RULES,
  ];
}

/** Returns the rule with the given `id`, which must exist. */
export function getRule(id: string): Rule {
  return getRules(true).find((rule) => rule.id === id)!;
}
