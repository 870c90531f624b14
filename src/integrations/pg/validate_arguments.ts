import { BOOLEAN, FUNCTION, isReference, OBJECT, validateArgument } from "../../util/validation.ts";
import type { Config } from "./types.ts";

const ACTION = "create a pg pool";

/**
 * The methods of `pg.Pool` that the adapter overrides. Without one, borrows or `end` would hang.
 */
const POOL_METHODS = ["connect", "query", "end", "newClient", "_isFull", "_pulseQueue"];

const ADAPTER_OPTIONS = { wrapFactory: FUNCTION, keepSessionState: BOOLEAN };

/** The keys of a config that select the database or set a limit, so that ignoring one does harm. */
const CRITICAL_KEYS = [
  "connectionString",
  "host",
  "port",
  "database",
  "user",
  "ssl",
  "max",
  "maxUses",
  "maxLifetimeSeconds",
  "connectionTimeoutMillis",
  "idleTimeoutMillis",
  "statement_timeout",
  "query_timeout",
];

/** The names that other drivers have for a critical key. */
const SYNONYMS: Record<string, string[]> = {
  connectionString: ["url", "uri", "connectionUrl", "connectionUri", "databaseUrl"],
  host: ["hostname"],
  database: ["db", "dbname", "databaseName"],
  user: ["username"],
  ssl: ["tls", "sslmode"],
  max: ["connectionLimit", "maxConnections", "maxPoolSize"],
};

export function validatePgModule(pg: unknown): void {
  const methods = Object(Object(pg).Pool?.prototype);
  validateArgument(ACTION, "pg", pg, {
    expected: `the pg package, as from 'import pg from "pg"'`,
    hasType: () => FUNCTION.hasType(methods.connect),
  });
  const missing = POOL_METHODS.find((name) => !FUNCTION.hasType(methods[name]));
  if (missing === undefined) return;
  throw new TypeError(`Cannot ${ACTION} as 'pg.Pool' has no method '${missing}': use pg 8.23`);
}

/** Validates the options that the object pool does not, or would accept. */
export function validateAdapterOptions(options: unknown): void {
  validateArgument(ACTION, "options", options, OBJECT);
  const validators = {
    ...ADAPTER_OPTIONS,
    maxLeasesPerObject: {
      expected: "1, since borrowers of one client would share its transaction",
      hasType: (value: unknown) => value === 1,
    },
  };
  for (const [name, validator] of Object.entries(validators)) {
    const value = Object(options)[name];
    if (value !== undefined) validateArgument(ACTION, name, value, validator);
  }
}

/** Throws for a config on which `pg.Pool` would throw or hang, or which it would ignore. */
export function validateConfig(config: unknown): asserts config is Config | undefined {
  if (config === undefined || config === null) return;
  if (config instanceof URL) {
    throw new TypeError(
      `Cannot ${ACTION} as 'config' is a URL: pass { connectionString: url.href }`,
    );
  }
  validateArgument(ACTION, "config", config, {
    expected: "an object such as { connectionString }, and not a Promise or a Map",
    hasType: (value) =>
      OBJECT.hasType(value) && !(value instanceof Promise || value instanceof Map),
  });
  const { connectionString, max, poolSize } = config as Record<string, unknown>;
  validateArgument(ACTION, "config.connectionString", connectionString, {
    expected: "a string, such as 'url.href'",
    hasType: (value) => !value || typeof value === "string",
  });
  validateArgument(ACTION, max ? "config.max" : "config.poolSize", max || poolSize || undefined, {
    expected: "a positive number",
    hasType: () => true,
    isInRange: (value) => !(Number(value) <= 0),
  });
  validateCriticalKeys(config as Record<string, unknown>);
}

/** Other unknown keys are allowed, since libraries pass their own options along with the config. */
function validateCriticalKeys(config: Record<string, unknown>): void {
  const ownKeys = Object.keys(config).filter((key) => config[key] !== undefined);
  for (const key of CRITICAL_KEYS) {
    if (ownKeys.includes(key)) continue;
    // `pg.Pool` copies its config with `Object.assign`.
    if (config[key] !== undefined) throwIgnored([key], "make it an own, enumerable property");
    const synonyms = isImplied(key, config) ? [] : SYNONYMS[key] ?? [];
    const spellings = [key, ...synonyms].map(normalizeKey);
    const misnamed = ownKeys.find((ownKey) => spellings.includes(normalizeKey(ownKey)));
    if (misnamed !== undefined) throwIgnored([misnamed], `use '${key}'`);
  }
}

/** Whether `pg` gets the value of `key` from another key, so that a synonym is only redundant. */
function isImplied(
  key: string,
  { connectionString, host, poolSize }: Record<string, unknown>,
): boolean {
  switch (key) {
    case "connectionString":
      return Boolean(host);
    case "ssl":
      return /[?&]ssl/.test(String(connectionString));
    case "max":
      return Boolean(poolSize);
    default:
      return Boolean(connectionString);
  }
}

function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/_|(millis(econds)?|ms|seconds)$/g, "");
}

/** Throws if `config` has one of `poolOptionNames`, or an option of the adapter. */
export function assertNoMisplacedOptions(config: unknown, poolOptionNames: string[]): void {
  if (!isReference(config)) return;
  const misplaced = [...poolOptionNames, ...Object.keys(ADAPTER_OPTIONS)]
    // `pg` reads `maxUses`, and libraries pass a `name` of their own.
    .filter((name) => name !== "maxUses" && name !== "name")
    .filter((name) => Reflect.get(config, name) !== undefined);
  if (misplaced.length > 0) {
    throwIgnored(misplaced, "pass millpond's options as the third argument");
  }
}

function throwIgnored(keys: string[], remedy: string): never {
  const names = keys.map((key) => `'config.${key}'`).join(", ");
  throw new TypeError(`Cannot ${ACTION} as pg would ignore ${names}: ${remedy}`);
}
