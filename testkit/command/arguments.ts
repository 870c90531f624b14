// Parses and validates the command-line arguments.

import { parseArgs } from "node:util";
import { isWithinEditDistance } from "../../src/util/validation.ts";
import { OPTION_ALIASES } from "../runner/options.ts";

export const HELP = `Usage: millpond-testkit <module> [options]

Checks a pool against the conformance rules. The default export of <module> is the pool's adapter.

  --keyed              the adapter is for a keyed pool
  --only <ids>         run only these comma-separated rules or groups; repeatable
  --waive <id=reason>  skip this rule or group, and report the reason; repeatable
  --baseline <file>    fail only for failures that <file> does not list, or for a lost capability
  --update-baseline    write the current failures and capabilities to that file
  --seed <n>           seed of the simulations (default: 1)
  --runs <n>           number of sequences in each simulation (default: 50)
  --patience <ms>      timeout after which an inactive pool counts as hung (default: 3000)
  --format <name>      text, json, markdown, junit or github (default: text)
  --verbose            show every rule and complete traces; implied by --only
  --list               list the rules without running them
  --version            show the version
  --help               show this help

Exit code: 0 if the pool conforms, 1 if it does not, 2 if it could not be checked.`;

const FLAGS = {
  "keyed": { type: "boolean" },
  "only": { type: "string", multiple: true },
  "waive": { type: "string", multiple: true },
  "baseline": { type: "string" },
  "update-baseline": { type: "boolean" },
  "seed": { type: "string" },
  "runs": { type: "string" },
  "patience": { type: "string" },
  "format": { type: "string" },
  "verbose": { type: "boolean" },
  "list": { type: "boolean" },
  "version": { type: "boolean" },
  "help": { type: "boolean", short: "h" },
} as const;

/** The replacement for a flag that other test tools have. */
const FLAG_ALIASES = new Map(Object.entries({
  ...OPTION_ALIASES,
  reporter: "format",
  output: "format",
  json: "format json",
  markdown: "format markdown",
  junit: "format junit",
  github: "format github",
  update: "update-baseline",
  u: "update-baseline",
  v: "verbose",
  V: "version",
}));

const FORMATS = ["text", "json", "markdown", "junit", "github"] as const;

const INTEGER_FLAGS = ["seed", "runs", "patience"] as const;

export type Format = typeof FORMATS[number];

export interface Arguments {
  readonly action: "check" | "list" | "version" | "help";
  readonly paths: readonly string[];
  readonly format: Format;
  readonly keyed: boolean;
  readonly verbose: boolean;
  readonly only: string[] | undefined;
  readonly waive: Record<string, string>;
  readonly baselinePath: string | undefined;
  readonly updateBaseline: boolean;
  /** The integer flags that are present. */
  readonly integers: Partial<Record<typeof INTEGER_FLAGS[number], number>>;
}

export function createUsageError(problem: string, remedy = "see --help"): TypeError {
  return new TypeError(`Cannot run as ${problem}: ${remedy}`);
}

/** Returns the flag that `name` is an alias, a misspelling or an abbreviation of. */
function suggestFlag(name: string): string | undefined {
  const typed = name.toLowerCase().replace(/[-_]?ms$/, "");
  const names = [...Object.keys(FLAGS), ...FLAG_ALIASES.keys().filter((alias) => alias.length > 1)];
  const findWithin = (distance: number) =>
    names.find((other) => typed.length > 2 && isWithinEditDistance(typed, other, distance));
  const match = FLAG_ALIASES.has(name) ? name : findWithin(0) ?? findWithin(1) ??
    names.find((other) => other.startsWith(typed)) ?? findWithin(2);
  return match && (FLAG_ALIASES.get(match) ?? match);
}

/** Throws for the mistakes that strict parsing rejects, with the same message on every runtime. */
function validateFlags(args: readonly string[]): void {
  const { tokens } = parseArgs({ args: [...args], options: FLAGS, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const { name, rawName, value, inlineValue, index } = token;
    if (!Object.hasOwn(FLAGS, name)) {
      // `-seed` is parsed as a group of short flags, so use the whole argument.
      const [typed] = args[index]!.split("=") as [string];
      const suggestion = suggestFlag(typed.replace(/^-+/, ""));
      throw createUsageError(`'${typed}' is not an option`, suggestion && `use '--${suggestion}'`);
    }
    if (FLAGS[name as keyof typeof FLAGS].type === "boolean") {
      if (value !== undefined) throw createUsageError(`'${rawName}' takes no value`);
    } else if (value === undefined || !inlineValue && /^-./.test(value)) {
      throw createUsageError(`'${rawName}' needs a value`);
    }
  }
}

function parseInteger(name: string, text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw createUsageError(`'--${name}' must be a non-negative integer, not "${text}"`);
}

/** Parses `args`. Throws a `TypeError` that names an unknown flag or an invalid value. */
export function parseArguments(args: readonly string[]): Arguments {
  validateFlags(args);
  const { values, positionals } = parseArgs({
    args: [...args],
    options: FLAGS,
    allowPositionals: true,
  });
  const format = FORMATS.find((name) => name === (values.format ?? "text"));
  if (format === undefined) {
    throw createUsageError(
      `'--format' must be one of ${FORMATS.join(", ")}, not "${values.format}"`,
    );
  }
  const updateBaseline = values["update-baseline"] === true;
  if (updateBaseline && values.baseline === undefined) {
    throw createUsageError("'--update-baseline' needs '--baseline <file>'");
  }
  return {
    action: (["help", "version", "list"] as const).find((name) => values[name]) ?? "check",
    paths: positionals,
    format,
    keyed: values.keyed === true,
    verbose: values.verbose === true || values.only !== undefined,
    only: values.only?.flatMap((ids) => ids.split(",")).map((id) => id.trim()),
    waive: Object.fromEntries((values.waive ?? []).map((waiver) => waiver.split(/=(.*)/s, 2))),
    baselinePath: values.baseline,
    updateBaseline,
    integers: Object.fromEntries(
      INTEGER_FLAGS.filter((name) => values[name] !== undefined)
        .map((name) => [name, parseInteger(name, values[name]!)]),
    ),
  };
}
