import {
  FUNCTION,
  isWithinEditDistance,
  OBJECT,
  STRING,
  validateArgument,
  validateOptions,
  type Validator,
} from "../../src/util/validation.ts";
import type { KeyedPoolAdapter, PoolAdapter } from "../adapter.ts";
import {
  ACTION,
  CAPABILITY_NAMES,
  type Feature,
  KEYED_ALIASES,
  type ResolvedAdapter,
  toFeatures,
  TRAIT_NAMES,
} from "../harness/features.ts";
import { CHECK_OPTIONS } from "./options.ts";

/** An adapter for a plain or a keyed pool of any design. */
export type Adapter = PoolAdapter<unknown> | KeyedPoolAdapter<unknown>;

const STRING_ARRAY: Validator = {
  expected: "an array of strings",
  hasType: (value) => Array.isArray(value) && value.every(STRING.hasType),
};

/** The optional members of an adapter, each with the edit distance that counts as a misspelling. */
const OPTIONAL_MEMBERS = { capabilities: 3, waive: 2 };

const CONTRADICTIONS: readonly [Feature, Feature][] = [
  ["lifo", "fifo"],
  ["noClose", "closeEndsLoans"],
  ["noClose", "reopens"],
  ["noDestroy", "syncDestroy"],
];

/** Throws for a member that looks like a setting but has no effect. Other members are allowed. */
function rejectIgnoredMembers(adapter: Adapter): void {
  for (const name in adapter) {
    if (name === "name" || Object.hasOwn(OPTIONAL_MEMBERS, name)) continue;
    const prefix = `Cannot ${ACTION} as 'adapter.${name}' is not an adapter member`;
    if (Object.hasOwn(CHECK_OPTIONS, name)) {
      throw new TypeError(`${prefix}: pass it as an option or a flag of the run`);
    }
    if (name === "traits") throw new TypeError(`${prefix}: list the traits in 'capabilities'`);
    for (const [member, distance] of Object.entries(OPTIONAL_MEMBERS)) {
      if (!isWithinEditDistance(name.toLowerCase(), member, distance)) continue;
      throw new TypeError(`${prefix}: use '${member}'`);
    }
  }
}

function validateCapabilityNames(capabilities: readonly string[], keyed: boolean): void {
  const perKeyName = capabilities.find((name) => name.endsWith("PerKey"));
  if (!keyed && perKeyName !== undefined) {
    throw new TypeError(
      `Cannot ${ACTION} as '${perKeyName}' is for keyed pools: use checkKeyedPool, or --keyed`,
    );
  }
  const names = [...CAPABILITY_NAMES, ...TRAIT_NAMES, ...keyed ? KEYED_ALIASES.keys() : []];
  const validators = Object.fromEntries(names.map((name) => [name, STRING]));
  const declared = Object.fromEntries(capabilities.map((name) => [name, name]));
  validateOptions(ACTION, declared, { validators }, "capabilities");
}

function rejectContradictions(features: ReadonlySet<Feature>): void {
  for (const [first, second] of CONTRADICTIONS) {
    if (!features.has(first) || !features.has(second)) continue;
    throw new TypeError(
      `Cannot ${ACTION} as it declares both '${first}' and '${second}': remove one`,
    );
  }
  if (features.has("rejectsAtCap") && !features.has("maxTotal")) {
    throw new TypeError(`Cannot ${ACTION} as 'rejectsAtCap' needs a limit: declare 'maxTotal' too`);
  }
}

/** Validates `adapter`, and resolves its declared capabilities. Throws a `TypeError` if invalid. */
export function resolveAdapter(adapter: Adapter, keyed: boolean): ResolvedAdapter {
  validateArgument(ACTION, "adapter", adapter, OBJECT);
  validateArgument(ACTION, "adapter.name", adapter.name, STRING);
  validateArgument(ACTION, "adapter.create", adapter.create, FUNCTION);
  rejectIgnoredMembers(adapter);
  const { capabilities = [], waive = {} } = adapter;
  validateArgument(ACTION, "adapter.capabilities", capabilities, STRING_ARRAY);
  validateArgument(ACTION, "adapter.waive", waive, OBJECT);
  validateCapabilityNames(capabilities, keyed);
  const features = toFeatures(capabilities, keyed);
  rejectContradictions(features);
  return {
    name: adapter.name,
    features,
    create: (factory, config) => adapter.create(factory as never, config as never),
  };
}
