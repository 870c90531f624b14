// Finds the statements that change whom a session acts as. Only the SQL text shows them: the server
// reports no custom setting, and `SET LOCAL` has the same command tag as `SET`.
import { maskSql } from "./sql_mask.ts";

/** The value of a setting: `undefined` is its default, and a symbol equals no other value. */
export type SettingValue = string | symbol | undefined;

/** A change to the role or a custom setting that outlasts its transaction. */
export interface SettingChange {
  /** The setting's name in lower case, or one of the three constants below. */
  readonly name: string;
  readonly value: SettingValue;
  /** Whether the statement could succeed without making the change. */
  readonly isConditional?: boolean;
}

/** Every custom setting, as in `RESET ALL`, which leaves the role. */
export const ALL_CUSTOM_SETTINGS = "all";
/** Every setting, as in `DISCARD ALL`. */
export const ALL_SETTINGS = "*";
/** A setting whose name is the result of an SQL expression, or has escapes. */
const COMPUTED_NAME = "(computed name)";

/** The role and custom settings such as `app.tenant`. Programs rely on the others staying set. */
const IDENTITY_SETTING = /^(role|session_authorization)$|\./;

/** A name of the form `U&"..."`, or an `E'...'` with a backslash. */
const ESCAPED_NAME = /[&\\]/;

const SET_STATEMENT = /^(set|reset)\b\s*(.*)/s;
/**
 * `SESSION` is also the first word of `SESSION AUTHORIZATION`, and either can start a custom name.
 */
const SCOPE = /^(session|local)\b(?!\s*(?:\.|authorization\b))\s*/;
const SETTING_NAME =
  /^session\s+authorization|^(?:"\d+"|[^\s=.'"]+)(?:\s*\.\s*(?:"\d+"|[^\s=.'"]+))*/;
const ASSIGNMENT_OPERATOR = /^\s*(?:=|to\b)?\s*/;
/** The PL/pgSQL that can precede a statement in the body of `DO`. */
const BLOCK_PREFIX = /^.*\b(?:begin|then|else|loop)\b/s;
const SET_CONFIG_CALL = /(?:\bset_config|"(\d+)")\s*\(/g;
/** A statement without these keywords evaluates each of its function calls exactly once. */
const CONDITION = /\b(?:from|where|having|case|coalesce|limit|and|or|explain|prepare|create)\b/;
const CAST = /\s*::\s*\w+$/;
const TRUE = /^(?:t|true|y|yes|on|1)$/i;

/** Whether `text` can change a setting with no command tag to show it. */
export function mentionsSetConfig(text: string): boolean {
  // Fastest first: on V8 the short pattern scans five times as fast as the whole name.
  return text.includes("_") && /_config/i.test(text) && /set_config/i.test(text);
}

/**
 * Lists the changes that `text` makes if all its statements succeed, in order. It cannot see what a
 * stored function or a trigger does.
 *
 * @param parameters The values of `$1`, `$2` and so on.
 */
export function parseSettingChanges(text: string, parameters: readonly unknown[]): SettingChange[] {
  return new SettingParser(text, parameters, false).parseStatements();
}

class SettingParser {
  readonly #code: string;
  readonly #quoted: readonly string[];
  readonly #parameters: readonly unknown[];
  readonly #isBlock: boolean;
  readonly #mentionsSetConfig: boolean;

  /** @param isBlock Whether `text` is the body of `DO`, or a string that the body may `EXECUTE`. */
  constructor(text: string, parameters: readonly unknown[], isBlock: boolean) {
    ({ code: this.#code, quoted: this.#quoted } = maskSql(text));
    this.#parameters = parameters;
    this.#isBlock = isBlock;
    this.#mentionsSetConfig = mentionsSetConfig(text);
  }

  parseStatements(): SettingChange[] {
    return this.#code.split(";").flatMap((code) => {
      const statement = code.trim();
      const command = this.#isBlock ? statement.replace(BLOCK_PREFIX, "").trim() : statement;
      return [
        ...this.#parseCommand(command),
        ...this.#mentionsSetConfig ? this.#parseSetConfigCalls(statement) : [],
        ...(this.#isBlock ? /\bexecute\b/ : /^do\b/).test(statement)
          ? this.#parseBlocks(statement)
          : [],
      ];
    });
  }

  #parseCommand(statement: string): SettingChange[] {
    if (/^discard\s+all$/.test(statement)) return [{ name: ALL_SETTINGS, value: undefined }];
    const [, verb, clause = ""] = SET_STATEMENT.exec(statement) ?? [];
    if (verb === undefined || SCOPE.exec(clause)?.[1] === "local") return [];
    const assignment = clause.replace(SCOPE, "");
    const target = SETTING_NAME.exec(assignment)?.[0] ?? "";
    const argument = assignment.slice(target.length).replace(ASSIGNMENT_OPERATOR, "");
    const name = /^session\s+authorization$/.test(target)
      ? "session_authorization"
      : target.replace(/\s|"(\d+)"/g, (_, index) => this.#quoted[index] ?? "").toLowerCase();
    if (verb === "reset" && name === "all") {
      return [{ name: ALL_CUSTOM_SETTINGS, value: undefined }];
    }
    if (verb === "reset" || argument === "default") return toChanges(name, undefined);
    // `SET` takes a bare word as a string.
    return toChanges(name, /^[\w.]+$/.test(argument) ? argument : this.#evaluate(argument));
  }

  #parseSetConfigCalls(statement: string): SettingChange[] {
    const changes: SettingChange[] = [];
    const hasCondition = CONDITION.test(statement);
    for (const { 0: call, 1: quotedIndex, index } of statement.matchAll(SET_CONFIG_CALL)) {
      if (quotedIndex !== undefined && this.#quoted[Number(quotedIndex)] !== "set_config") continue;
      const [name, value, isLocal] = splitArguments(statement, index + call.length)
        .map((argument) => this.#evaluate(argument));
      if (typeof isLocal === "string" && TRUE.test(isLocal)) continue;
      const isConditional = hasCondition || typeof isLocal === "symbol";
      if (typeof name !== "string") changes.push({ name: COMPUTED_NAME, value: Symbol() });
      else changes.push(...toChanges(name.toLowerCase(), value, isConditional));
    }
    return changes;
  }

  /**
   * Control flow decides what a block does, so each setting that it names gets an unknown value.
   */
  #parseBlocks(statement: string): SettingChange[] {
    return [...statement.matchAll(/'(\d+)'/g)]
      .map(([, index]) => this.#quoted[Number(index)]!.replaceAll("''", "'"))
      .flatMap((body) => new SettingParser(body, [], true).parseStatements())
      .map(({ name }) => ({ name, value: Symbol() }));
  }

  /**
   * Returns the value of a constant or a parameter, and a new symbol for any other `expression`.
   */
  #evaluate(expression: string): SettingValue {
    const operand = expression.trim().replace(CAST, "");
    if (operand === "null") return undefined;
    if (operand === "true" || operand === "false") return operand;
    const [, prefix, digits] = /^(['"$])(\d+)['"]?$/.exec(operand) ?? [];
    if (prefix === undefined) return Symbol();
    if (prefix !== "$") return this.#quoted[Number(digits)];
    const parameter = this.#parameters[Number(digits) - 1] ?? "";
    return Object(parameter) === parameter ? Symbol() : String(parameter);
  }
}

/** Returns the changes that follow from setting `name`: none, unless it is an identity setting. */
function toChanges(name: string, value: SettingValue, isConditional = false): SettingChange[] {
  if (ESCAPED_NAME.test(name)) return [{ name: COMPUTED_NAME, value: Symbol() }];
  if (!IDENTITY_SETTING.test(name)) return [];
  // After `RESET`, a custom setting reads as the empty string and the role as "none".
  const isDefault = value === "" || (name === "role" && value === "none");
  const change = { name, value: isDefault ? undefined : value, isConditional };
  return name === "session_authorization"
    ? [change, { ...change, name: "role", value: undefined }]
    : [change];
}

/** Splits the arguments of the call whose opening parenthesis precedes `start`. */
function splitArguments(code: string, start: number): string[] {
  const expressions = [];
  for (let index = start, depth = 0; index < code.length && depth >= 0; index++) {
    const character = code[index]!;
    if ("([".includes(character)) depth++;
    else if (")]".includes(character)) depth--;
    if (depth < 0 || (depth === 0 && character === ",")) {
      expressions.push(code.slice(start, index));
      start = index + 1;
    }
  }
  return expressions;
}
