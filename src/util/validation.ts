/** The constraints on an option or an argument. */
export interface Validator {
  /** Follows "must be" in the error message. */
  readonly expected: string;
  /** Whether the value has the right type. If not, it is a `TypeError`. */
  hasType(value: unknown): boolean;
  /** Whether a number is in range. If not, it is a `RangeError`. */
  isInRange?(value: number): boolean;
}

/** The options that a function takes. */
export interface OptionSchema {
  /** The validator of each option. */
  readonly validators: Readonly<Record<string, Validator>>;
  /** Maps the name that another library uses to the name of the option. */
  readonly aliases?: Readonly<Record<string, string>>;
  /** What to do instead, for each name that is an option only of a related function. */
  readonly hints?: Readonly<Record<string, string>>;
  /** Whether a property that is not an option is accepted, and has no effect. */
  isIgnored?(name: string, value: unknown): boolean;
}

export function isNumber(value: unknown): boolean {
  return typeof value === "number";
}

/** Whether `value` is not a primitive, so that it can have members and be held weakly. */
export function isReference(value: unknown): value is object {
  return Object(value) === value;
}

/** Whether `object` is a literal of any realm, or a module namespace, and not a class instance. */
export function isObjectLiteral(object: object): boolean {
  const prototype: object | null = Object.getPrototypeOf(object);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export const BOOLEAN: Validator = {
  expected: "a boolean",
  hasType: (value) => typeof value === "boolean",
};
export const STRING: Validator = {
  expected: "a string",
  hasType: (value) => typeof value === "string",
};
export const FUNCTION: Validator = {
  expected: "a function",
  hasType: (value) => typeof value === "function",
};
export const OBJECT: Validator = {
  expected: "an object",
  hasType: (value) => typeof value === "object" && value !== null && !Array.isArray(value),
};
export const COUNT: Validator = {
  expected: "a non-negative integer",
  hasType: isNumber,
  isInRange: (value) => Number.isInteger(value) && value >= 0,
};
export const LIMIT: Validator = {
  expected: "a non-negative integer, or Infinity for no limit",
  hasType: isNumber,
  isInRange: (value) => Math.floor(value) === value && value >= 0,
};
export const POSITIVE_LIMIT: Validator = {
  expected: "a positive integer, or Infinity for no limit",
  hasType: isNumber,
  isInRange: (value) => Math.floor(value) === value && value > 0,
};
export const DURATION: Validator = {
  expected: "zero or more milliseconds, or Infinity for no limit",
  hasType: isNumber,
  isInRange: (value) => value >= 0,
};
export const POSITIVE_DURATION: Validator = {
  expected: "a positive number of milliseconds, or Infinity for no limit",
  hasType: isNumber,
  isInRange: (value) => value > 0,
};
export const FINITE_POSITIVE: Validator = {
  expected: "a finite, positive number",
  hasType: isNumber,
  isInRange: (value) => value > 0 && value < Infinity,
};

/** Describes a value for an error message. It prints only what cannot be a password. */
export function describeValue(value: unknown): string {
  if (typeof value === "string") {
    return /^(-?[\d.]{0,7}|true|false|Infinity)$/.test(value) ? `"${value}"` : "a string";
  }
  const isPrintable = value === null || ["number", "boolean", "undefined"].includes(typeof value);
  if (isPrintable) return String(value);
  return Array.isArray(value) ? "an array" : `of type ${typeof value}`;
}

function isValid(value: unknown, validator: Validator): boolean {
  return validator.hasType(value) && (validator.isInRange?.(value as number) ?? true);
}

/**
 * Throws a `TypeError` or a `RangeError` unless `validator` accepts `value`.
 *
 * @param action Follows "Cannot" in the message, for example "create pool".
 */
export function validateArgument(
  action: string,
  name: string,
  value: unknown,
  validator: Validator,
): void {
  if (isValid(value, validator)) return;
  const problem = `'${name}' must be ${validator.expected}: current value is ${
    describeValue(value)
  }`;
  throw new (validator.hasType(value) ? RangeError : TypeError)(`Cannot ${action} as ${problem}`);
}

/**
 * Throws unless `options` is undefined, or has only known options with valid or undefined values.
 *
 * @param parent The name of the option that contains these, if they are nested.
 */
export function validateOptions(
  action: string,
  options: unknown,
  schema: OptionSchema,
  parent = "",
): void {
  if (options === undefined) return;
  if (!OBJECT.hasType(options)) validateArgument(action, parent || "options", options, OBJECT);
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name];
    const validator = schema.validators[name];
    // An inherited member such as `constructor` has no `hasType`.
    const isKnown = validator?.hasType !== undefined;
    if (
      isKnown ? value === undefined || isValid(value, validator) : schema.isIgnored?.(name, value)
    ) {
      continue;
    }
    const path = parent ? `${parent}.${name}` : name;
    if (isKnown) validateArgument(action, path, value, validator);
    throw new TypeError(
      `Cannot ${action} as '${path}' is not an option: ${suggestOption(name, schema)}`,
    );
  }
}

/** Suggests the option for an alias, or one within two edits of `name`, ignoring case and unit. */
function suggestOption(name: string, schema: OptionSchema): string {
  const { validators, aliases = {}, hints = {} } = schema;
  if (Object.hasOwn(hints, name)) return hints[name]!;
  const knownNames = Object.keys(validators);
  const normalized = name.toLowerCase().replace(/(millis|ms)$|_/g, "");
  const findWithin = (editCount: number) =>
    knownNames.find((known) => isWithinEditDistance(normalized, known.toLowerCase(), editCount));
  const match = Object.hasOwn(aliases, name)
    ? aliases[name]
    : findWithin(0) ?? findWithin(1) ?? findWithin(2);
  return match ? `use '${match}'` : `the options are ${knownNames.join(", ")}`;
}

/** Whether at most `editCount` insertions, deletions and substitutions turn `a` into `b`. */
export function isWithinEditDistance(a: string, b: string, editCount: number): boolean {
  if (a === b) return true;
  const restA = a.slice(1);
  const restB = b.slice(1);
  if (a[0] === b[0]) return isWithinEditDistance(restA, restB, editCount);
  return editCount-- > 0 &&
    (isWithinEditDistance(restA, b, editCount) || isWithinEditDistance(a, restB, editCount) ||
      isWithinEditDistance(restA, restB, editCount));
}
