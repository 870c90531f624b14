// A baseline is a JSON report, or any subset of one that has its version and its failed results.

import { OBJECT } from "../../src/util/validation.ts";
import {
  CAPABILITY_NAMES,
  type Feature,
  getCapabilityName,
  isSync,
  KEYED_ALIASES,
  SYNC_TRAITS,
  toFeatures,
  TRAIT_NAMES,
} from "../harness/features.ts";
import { quoteError } from "../harness/test_result.ts";
import { JSON_VERSION, type Report, type RuleResult } from "../report.ts";
import { getRules } from "../rules/mod.ts";
import { getGroup } from "./findings.ts";

/** The fields of a result that a baseline stores. */
type BaselineEntry = Pick<RuleResult, "id" | "status" | "message" | "sameAs">;

export interface Baseline {
  /** The rules that fail, or that are skipped because another fails, by id. */
  readonly failures: ReadonlyMap<string, BaselineEntry>;
  /** The capabilities and traits. A baseline from an earlier release can lack them. */
  readonly capabilities?: readonly string[];
}

export const EMPTY_BASELINE: Baseline = { failures: new Map() };

const STATUSES = ["passed", "failed", "skipped", "waived"] as const;

const RESTORE = "restore it, or delete it and record a new one";
const UPGRADE = "correct it, or upgrade @millpond/pool";

/** Creates the error for a baseline that cannot be read. */
type CreateError = (problem: string, remedy?: string) => TypeError;

function createErrorFactory(source: string): CreateError {
  return (problem, remedy = RESTORE) =>
    new TypeError(`Cannot read ${source} as ${problem}: ${remedy}`);
}

/** Ignores the case and the surrounding white space, which an editor can change. */
function normalize(text: string): string {
  return text.trim().toLowerCase();
}

/** Returns the fields of `value` by normalized name. A `null` or empty field counts as absent. */
function readFields(value: unknown): Record<string, unknown> {
  const fields = Object.entries(Object(value)).filter(([, field]) =>
    field !== null && field !== ""
  );
  return Object.fromEntries(fields.map(([name, field]) => [normalize(name), field]));
}

function findName<Name extends string>(names: readonly Name[], value: unknown): Name | undefined {
  if (typeof value !== "string") return undefined;
  return names.find((name) => normalize(name) === normalize(value));
}

/** Returns the entry of a result that failed or was not reached, and `undefined` for any other. */
function readFailure(
  value: unknown,
  index: number,
  createError: CreateError,
): BaselineEntry | undefined {
  const fields = readFields(value);
  if (typeof fields.id !== "string") throw createError(`'results[${index}].id' is not a string`);
  const status = findName(STATUSES, fields.status);
  if (status === undefined) {
    throw createError(
      `'results[${index}].status' is ${JSON.stringify(fields.status) ?? "missing"}`,
      `use one of ${STATUSES.join(", ")}`,
    );
  }
  const { message, sameas: sameAs } = fields;
  if (status !== "failed" && (status !== "skipped" || sameAs === undefined)) return undefined;
  const id = findName(getRules(true).map(({ id }) => id), fields.id);
  if (id === undefined) {
    throw createError(`it names "${fields.id}", which is not a rule of this kit`, UPGRADE);
  }
  return {
    id,
    status,
    ...typeof message === "string" && { message },
    ...typeof sameAs === "string" && { sameAs: normalize(sameAs) },
  };
}

function readCapabilities(value: unknown, createError: CreateError): string[] {
  if (!Array.isArray(value)) throw createError("'capabilities' is not an array");
  return value.map((item) => {
    const name = findName([...CAPABILITY_NAMES, ...TRAIT_NAMES, ...KEYED_ALIASES.keys()], item);
    if (name !== undefined) return name;
    const problem = `it names ${JSON.stringify(item)}, which is not a capability of this kit`;
    throw createError(problem, UPGRADE);
  });
}

/** Parses the text of the baseline file `source`. Throws a `TypeError` if it is not JSON. */
export function parseBaselineText(text: string, source: string): object {
  const createError = createErrorFactory(source);
  if (text.includes("\0")) throw createError("it is UTF-16 or binary", "save it as UTF-8");
  try {
    return JSON.parse(text);
  } catch (error) {
    throw createError(`it is not valid JSON (${quoteError(error)})`);
  }
}

/** Validates a parsed baseline or report. Throws a `TypeError` that names the invalid field. */
export function readBaseline(json: unknown, source = "the baseline"): Baseline {
  const createError = createErrorFactory(source);
  if (!OBJECT.hasType(json)) throw createError("it is not a JSON object");
  const { version, results, found, capabilities = found } = readFields(json);
  if (Number(version) > JSON_VERSION) {
    const problem = `it has version ${version}, and this kit reads version ${JSON_VERSION}`;
    throw createError(problem, "upgrade @millpond/pool");
  }
  if (Number(version) !== JSON_VERSION) throw createError(`'version' is not ${JSON_VERSION}`);
  if (!Array.isArray(results)) throw createError("'results' is not an array");
  const entries = results.flatMap((result, index) => readFailure(result, index, createError) ?? []);
  const failures = new Map(entries.map((entry) => [entry.id, entry]));
  if (capabilities === undefined) return { failures };
  return { failures, capabilities: readCapabilities(capabilities, createError) };
}

/** Marks `result` as `known` or `fixed` if `baseline` lists it. */
export function compareResult(result: RuleResult, { failures }: Baseline): RuleResult {
  const { id, status, sameAs = id } = result;
  if (status === "passed" && failures.has(id)) return { ...result, baseline: "fixed" };
  // With another seed, a simulation can hit a known fault that it missed before.
  const isKnown = failures.has(id) || getGroup(id) === "simulation" && failures.has(sameAs);
  return status === "failed" && isKnown ? { ...result, baseline: "known" } : result;
}

/** Whether `trait` exempts the pool from a check that a pool with `recorded` features gets. */
function removesChecks(trait: Feature, recorded: ReadonlySet<Feature>): boolean {
  if (recorded.has(trait)) return false;
  if (trait === "rejectsAtCap") return recorded.has("queue");
  if (trait === "closeEndsLoans" || trait === "reopens") return recorded.has("close");
  const hooks = (Object.keys(SYNC_TRAITS) as (keyof typeof SYNC_TRAITS)[])
    .filter((hook) => trait === "syncHooks" || trait === SYNC_TRAITS[hook]);
  return hooks.length === 0 ||
    hooks.some((hook) => (hook === "create" || recorded.has(hook)) && !isSync(recorded, hook));
}

/** Returns the changes since `baseline` that cause fewer checks to run on a pool. */
export function compareCapabilities(
  features: ReadonlySet<Feature>,
  { capabilities }: Baseline,
): Pick<Report, "lost" | "newTraits"> {
  if (capabilities === undefined) return {};
  const keyed = features.has("keyed");
  const recorded = toFeatures(capabilities, keyed);
  // `clock` changes how the rules run, not which behavior they check.
  const lost = [...CAPABILITY_NAMES, "maxTotalOverKeys" as const]
    .filter((name) => name !== "clock" && recorded.has(name) && !features.has(name))
    .map((name) => getCapabilityName(name, keyed));
  const newTraits = TRAIT_NAMES.filter((name) =>
    features.has(name) && removesChecks(name, recorded)
  );
  return { ...lost.length > 0 && { lost }, ...newTraits.length > 0 && { newTraits } };
}

/** Returns the baseline that accepts `report`. Unchecked rules keep their `previous` entries. */
export function createBaseline(report: Report, previous: Baseline = EMPTY_BASELINE): object {
  const entries = new Map(previous.failures);
  for (const { id, status, message, sameAs } of report.results) {
    if (status === "passed") entries.delete(id);
    else if (sameAs !== undefined) entries.set(id, { id, status, sameAs });
    else if (status === "failed") entries.set(id, { id, status, message: message! });
  }
  const results = getRules(true).flatMap(({ id }) => entries.get(id) ?? []);
  return { name: report.name, capabilities: report.capabilities, results };
}
