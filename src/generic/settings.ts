import { CLOCK, systemClock } from "../contract/clock.ts";
import { JOB_DEFAULTS } from "../jobs/options.ts";
import { ROOT_CONTEXT } from "../util/runtime.ts";
import {
  BOOLEAN,
  COUNT,
  DURATION,
  FINITE_POSITIVE,
  FUNCTION,
  isNumber,
  LIMIT,
  OBJECT,
  POSITIVE_DURATION,
  POSITIVE_LIMIT,
  STRING,
  validateArgument,
  validateOptions,
  type Validator,
} from "../util/validation.ts";
import { defaultEvictionPolicy } from "./eviction_policy.ts";
import type { BaseObjectPoolOptions, ResolvedOptions, RetryOptions } from "./options.ts";

/** The limits of one sub-pool. Those of a plain pool are its options without `PerKey`. */
export interface KeyLimits {
  readonly maxTotalPerKey: number;
  readonly maxIdlePerKey: number;
  readonly minIdlePerKey: number;
  readonly minTotalPerKey: number;
}

/** The validated options, as the engine reads them. `configure` replaces the whole object. */
export interface Settings extends ResolvedOptions<BaseObjectPoolOptions<unknown>> {
  readonly isKeyed: boolean;
  /** The limit over all keys. `Infinity` in a plain pool, whose limit is that of its one key. */
  readonly maxTotal: number;
  readonly keyOf: ((key: unknown) => unknown) | undefined;
  /** How error messages name the pool. */
  readonly displayName: string;
  /** The options that the user has set so far. */
  readonly userOptions: Values;
  /** The same with the defaults filled in: `pool.options`. */
  readonly options: Readonly<Values>;
  /** The idle time after which an object is not lent. */
  readonly idleLimit: number;
  /** Whether `maxLifetime` or `maxUses` is set. */
  readonly hasExpiry: boolean;
}

type Values = Record<string, unknown>;

/** The validator and the default of each option. */
type OptionTable = Record<string, readonly [validator: Validator, defaultValue?: unknown]>;

/** The options in which the plain and the keyed pool differ. */
export interface PoolSchema {
  readonly isKeyed: boolean;
  readonly table: OptionTable;
  readonly aliases: Record<string, string>;
}

/** Without a total or a minimum, nothing else would bound the objects of keys that are unused. */
const DEFAULT_KEYED_IDLE_TIME = 30 * 60_000;
/** Stands for a `maxLeasesPerObject` of `Infinity`, so that the engine can divide by it. */
const MAX_LEASES_PER_OBJECT = 2 ** 30 - 1;

function createRangeValidator(expected: string, isInRange: (value: number) => boolean): Validator {
  return { expected, hasType: isNumber, isInRange };
}

/** Extends the validator of a limit to a function that returns the limit of a key. */
export function allowKeyFunction({ expected, hasType, isInRange }: Validator): Validator {
  return {
    expected: `${expected}, or a function of the key`,
    hasType: (value) => hasType(value) || FUNCTION.hasType(value),
    isInRange: (value) => FUNCTION.hasType(value) || isInRange!(value),
  };
}

// This is a function, so that a bundle without the generic pools omits the tables.
function createSharedTables(): { top: OptionTable } & Record<string, OptionTable> {
  const feature: Validator = {
    expected: "a boolean or an object",
    hasType: (value) => BOOLEAN.hasType(value) || OBJECT.hasType(value),
  };
  return {
    top: {
      name: [STRING],
      lifo: [BOOLEAN, true],
      maxLeasesPerObject: [POSITIVE_LIMIT, 1],
      maxWait: [{
        ...POSITIVE_DURATION,
        expected: `${POSITIVE_DURATION.expected} (not to wait, set 'blockWhenExhausted' to false)`,
      }, 30_000],
      blockWhenExhausted: [BOOLEAN, true],
      maxWaiters: [LIMIT, 1_000_000],
      shedLoad: [feature, false],
      testOnBorrow: [BOOLEAN, true],
      testOnBorrowAfterIdle: [DURATION, 0],
      testOnCreate: [BOOLEAN, false],
      testOnReturn: [BOOLEAN, false],
      testWhileIdle: [BOOLEAN, false],
      minEvictableIdleTime: [POSITIVE_DURATION, Infinity],
      softMinEvictableIdleTime: [POSITIVE_DURATION, Infinity],
      evictionPolicy: [FUNCTION, defaultEvictionPolicy],
      timeBetweenEvictionRuns: [POSITIVE_DURATION],
      numTestsPerEvictionRun: [
        createRangeValidator(
          "an integer or Infinity",
          (value) => Number.isInteger(value) || value === Infinity,
        ),
        Infinity,
      ],
      maxLifetime: [POSITIVE_DURATION, Infinity],
      maxLifetimeJitter: [
        createRangeValidator("from 0 to 1", (value) => value >= 0 && value <= 1),
        0.1,
      ],
      maxUses: [POSITIVE_LIMIT, Infinity],
      maxConcurrentCreates: [POSITIVE_LIMIT, Infinity],
      retryCreate: [feature, false],
      hookTimeouts: [OBJECT, {}],
      jobDefaults: [OBJECT],
      abandoned: [OBJECT],
      clock: [CLOCK, systemClock],
    },
    hookTimeouts: {
      create: [POSITIVE_DURATION, 30_000],
      activate: [POSITIVE_DURATION, 30_000],
      validate: [POSITIVE_DURATION, 5_000],
      passivate: [POSITIVE_DURATION, 30_000],
      destroy: [POSITIVE_DURATION, 30_000],
    },
    jobDefaults: mapValues(JOB_DEFAULTS.validators, (validator) => [validator] as const),
    retryCreate: {
      minDelay: [FINITE_POSITIVE],
      maxDelay: [FINITE_POSITIVE],
      isRetriable: [FUNCTION],
    },
    shedLoad: { target: [FINITE_POSITIVE, 50], interval: [FINITE_POSITIVE, 1_000] },
    abandoned: {
      removeAbandonedOnBorrow: [BOOLEAN, false],
      removeAbandonedOnMaintenance: [BOOLEAN, false],
      removeAbandonedTimeout: [DURATION, 300_000],
      logAbandoned: [BOOLEAN, false],
      requireFullStackTrace: [BOOLEAN, true],
      useUsageTracking: [BOOLEAN, false],
      logWriter: [FUNCTION, logWarning],
    },
  };
}

function logWarning(text: string): void {
  console.warn(text);
}

/** Our names for the options of generic-pool, tarn, pg and Commons Pool. */
const ALIASES: Record<string, string> = {
  max: "maxTotal",
  maxActive: "maxTotal",
  maxSize: "maxTotal",
  acquireTimeoutMillis: "maxWait",
  acquireTimeout: "maxWait",
  connectionTimeoutMillis: "maxWait",
  idleTimeoutMillis: "minEvictableIdleTime",
  idleTimeout: "minEvictableIdleTime",
  softIdleTimeoutMillis: "softMinEvictableIdleTime",
  evictionRunIntervalMillis: "timeBetweenEvictionRuns",
  reapIntervalMillis: "timeBetweenEvictionRuns",
  createTimeoutMillis: "hookTimeouts.create",
  destroyTimeoutMillis: "hookTimeouts.destroy",
  createRetryIntervalMillis: "retryCreate",
  maxWaitingClients: "maxWaiters",
  maxQueue: "maxWaiters",
  logAbandoned: "abandoned.logAbandoned",
  removeAbandonedTimeout: "abandoned.removeAbandonedTimeout",
  timeout: "jobDefaults.timeout",
  keepOnError: "jobDefaults.keepOnError",
  abortGracePeriod: "jobDefaults.abortGracePeriod",
  readTimeout: "jobDefaults.readTimeout",
};

/**
 * The defaults that were derived from other options, by the `hookTimeouts` of their `pool.options`,
 * which survives a spread. Passed back with the rest of those options, they are still defaults.
 */
const derivedDefaults = /* @__PURE__ */ new WeakMap<object, Values>();

/**
 * Validates `changes`, and merges them into the `current` settings if there are any. Nested options
 * are merged one by one too, and `undefined` restores a default.
 */
export function resolveSettings(
  schema: PoolSchema,
  changes: object | undefined,
  current?: Settings,
): Settings {
  const action = current === undefined ? "create pool" : "configure pool";
  const { top, ...nestedTables } = createSharedTables();
  const table = { ...schema.table, ...top };
  const aliases = { ...ALIASES, ...schema.aliases };
  validateOptions(action, changes, { validators: getValidators(table), aliases });
  const userOptions = mergeOptions(current?.userOptions, changes);
  const changedValues = (changes ?? {}) as Values;
  const echoedDefaults = derivedDefaults.get(changedValues.hookTimeouts as object) ?? {};
  for (const [name, value] of Object.entries(echoedDefaults)) {
    if (changedValues[name] === value) delete userOptions[name];
  }
  const options = applyDefaults(table, userOptions);
  for (const [name, nestedTable] of Object.entries(nestedTables)) {
    const change = changedValues[name];
    if (OBJECT.hasType(change)) {
      validateOptions(action, change, { validators: getValidators(nestedTable) }, name);
      userOptions[name] = mergeOptions(current?.userOptions[name], change);
    }
    if (!options[name]) continue;
    options[name] = Object.freeze(applyDefaults(nestedTable, Object(userOptions[name])));
  }
  if (options.retryCreate) options.retryCreate = resolveRetryOptions(action, options.retryCreate);
  assertMinimumsFit(action, options, schema.isKeyed ? "PerKey" : "");
  for (const name of ["clock", "keyOf"]) {
    if (current !== undefined && options[name] !== current.options[name]) {
      throw new TypeError(`Cannot ${action} as '${name}' is fixed when the pool is created`);
    }
  }
  applyDerivedDefaults(options, userOptions, schema.isKeyed);
  return createSettings(Object.freeze(options), userOptions, schema.isKeyed);
}

/** The limits of `key`. It calls and validates those that are functions. */
export function resolveKeyLimits(
  action: string,
  { options, isKeyed }: Settings,
  key: unknown,
): KeyLimits {
  function resolveLimit(baseName: string, validator: Validator): number {
    const option = options[isKeyed ? `${baseName}PerKey` : baseName];
    if (typeof option !== "function") return option as number;
    const limit: unknown = ROOT_CONTEXT.runInAsyncScope(() => option(key));
    validateArgument(action, `${baseName}PerKey(key)`, limit, validator);
    return limit as number;
  }
  const limits = {
    maxTotalPerKey: resolveLimit("maxTotal", LIMIT),
    maxIdlePerKey: resolveLimit("maxIdle", LIMIT),
    minIdlePerKey: resolveLimit("minIdle", COUNT),
    minTotalPerKey: resolveLimit("minTotal", COUNT),
  };
  assertMinimumsFit(action, limits, "PerKey");
  return limits;
}

/** Either delay can be set alone: the default of the other adapts to it. */
export function resolveRetryDelays(
  { minDelay, maxDelay }: RetryOptions,
): Record<"minDelay" | "maxDelay", number> {
  minDelay ??= Math.min(100, maxDelay ?? Infinity);
  return { minDelay, maxDelay: maxDelay ?? Math.max(5_000, minDelay) };
}

function resolveRetryOptions(action: string, options: RetryOptions): RetryOptions {
  const delays = resolveRetryDelays(options);
  assertOrder(action, delays, "minDelay", "maxDelay");
  const { isRetriable } = options;
  return Object.freeze({ ...delays, ...isRetriable && { isRetriable } });
}

function applyDerivedDefaults(options: Values, userOptions: Values, isKeyed: boolean): void {
  const defaults: Values = {};
  const isUnbounded = isKeyed && options.maxTotal === Infinity && !options.minIdlePerKey &&
    !options.minTotalPerKey;
  if (isUnbounded && userOptions.minEvictableIdleTime === undefined) {
    options.minEvictableIdleTime = defaults.minEvictableIdleTime = DEFAULT_KEYED_IDLE_TIME;
  }
  options.timeBetweenEvictionRuns ??= defaults.timeBetweenEvictionRuns = getDefaultEvictionPeriod(
    options as ResolvedOptions<BaseObjectPoolOptions<unknown>>,
  );
  derivedDefaults.set(options.hookTimeouts as object, defaults);
}

function getDefaultEvictionPeriod<T>(options: ResolvedOptions<BaseObjectPoolOptions<T>>): number {
  const { abandoned } = options;
  const checksLeaks = abandoned !== undefined &&
    (abandoned.removeAbandonedOnMaintenance || !abandoned.removeAbandonedOnBorrow);
  const shortestLimit = Math.min(
    options.minEvictableIdleTime,
    options.softMinEvictableIdleTime,
    options.maxLifetime,
    checksLeaks ? abandoned.removeAbandonedTimeout : Infinity,
  );
  const needsRuns = shortestLimit < Infinity || options.testWhileIdle ||
    options.evictionPolicy !== defaultEvictionPolicy;
  return needsRuns ? Math.max(1, Math.min(shortestLimit / 2, 30_000)) : Infinity;
}

/** It lists each field, as a spread would create a separate, slow shape for each pool. */
function createSettings(values: Values, userOptions: Values, isKeyed: boolean): Settings {
  const options = values as unknown as Settings;
  const hasDefaultPolicy = options.evictionPolicy === defaultEvictionPolicy;
  return {
    name: options.name,
    lifo: options.lifo,
    maxLeasesPerObject: Math.min(options.maxLeasesPerObject, MAX_LEASES_PER_OBJECT),
    maxWait: options.maxWait,
    blockWhenExhausted: options.blockWhenExhausted,
    maxWaiters: options.maxWaiters,
    shedLoad: options.shedLoad,
    testOnBorrow: options.testOnBorrow,
    testOnBorrowAfterIdle: options.testOnBorrowAfterIdle,
    testOnCreate: options.testOnCreate,
    testOnReturn: options.testOnReturn,
    testWhileIdle: options.testWhileIdle,
    minEvictableIdleTime: options.minEvictableIdleTime,
    softMinEvictableIdleTime: options.softMinEvictableIdleTime,
    evictionPolicy: options.evictionPolicy,
    timeBetweenEvictionRuns: options.timeBetweenEvictionRuns,
    numTestsPerEvictionRun: options.numTestsPerEvictionRun,
    maxLifetime: options.maxLifetime,
    maxLifetimeJitter: options.maxLifetimeJitter,
    maxUses: options.maxUses,
    maxConcurrentCreates: options.maxConcurrentCreates,
    retryCreate: options.retryCreate,
    hookTimeouts: options.hookTimeouts,
    jobDefaults: options.jobDefaults,
    abandoned: options.abandoned,
    clock: options.clock,
    isKeyed,
    maxTotal: isKeyed ? options.maxTotal : Infinity,
    keyOf: options.keyOf,
    displayName: options.name === undefined ? "the pool" : `pool "${options.name}"`,
    userOptions,
    options: values,
    idleLimit: hasDefaultPolicy ? options.minEvictableIdleTime : Infinity,
    hasExpiry: Math.min(options.maxLifetime, options.maxUses) < Infinity,
  };
}

/** Unlike a spread, it copies the inherited properties of `changes` too. */
function mergeOptions(current: unknown, changes: unknown): Values {
  const merged: Values = { ...current as Values };
  for (const name in changes as Values) merged[name] = (changes as Values)[name];
  return merged;
}

function getValidators(table: OptionTable): Record<string, Validator> {
  return mapValues(table, ([validator]) => validator);
}

function applyDefaults(table: OptionTable, userOptions: Values): Values {
  return mapValues(table, ([, defaultValue], name) => userOptions[name] ?? defaultValue);
}

function mapValues<Input, Output>(
  record: Readonly<Record<string, Input>>,
  transform: (value: Input, name: string) => Output,
): Record<string, Output> {
  const entries = Object.entries(record);
  return Object.fromEntries(entries.map(([name, value]) => [name, transform(value, name)]));
}

function assertMinimumsFit(action: string, values: Values, suffix: string): void {
  assertOrder(action, values, `minIdle${suffix}`, `maxIdle${suffix}`);
  assertOrder(action, values, `minTotal${suffix}`, `maxIdle${suffix}`);
}

/** It ignores a value that is a function, which is checked for each key. */
function assertOrder(action: string, values: Values, lowName: string, highName: string): void {
  const [low, high] = [values[lowName], values[highName]];
  if (typeof low !== "number" || typeof high !== "number" || low <= high) return;
  throw new RangeError(
    `Cannot ${action} as '${lowName}' must not be over '${highName}': ` +
      `current values are ${low} and ${high}`,
  );
}
