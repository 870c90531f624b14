// Interprets the config of a `pg.Pool` as `pg` does. Config often comes from the environment, so it
// may hold strings, fractions and NaN, all of which `pg` accepts.
import type {
  GenericObjectPool,
  GenericObjectPoolOptions,
} from "../../generic/generic_object_pool.ts";
import type { Client, Config } from "./types.ts";

type Options = GenericObjectPoolOptions<Client>;

/** The default timeout of a client's health check, including its probe. */
const VALIDATE_TIMEOUT = 15_000;

/** `pg` compares a count with `>=`, so a fraction rounds up and NaN is never reached. */
function toLimit(value: unknown): number {
  return Math.max(1, Math.ceil(Number(value))) || Infinity;
}

/** To `pg`, zero means no limit. Here it selects the object pool's default. */
function toDuration(value: unknown): number | undefined {
  return Number(value) > 0 ? Number(value) : undefined;
}

/** Translates each limit of a config to options, keeping the current `hookTimeouts`. */
const TRANSLATIONS = {
  max: (value) => ({ maxTotal: Number(value) === 0 ? 0 : toLimit(value) }),
  maxUses: (value) => ({ maxUses: toLimit(value) }),
  // `pg` passes it to `setTimeout`, which treats an invalid delay as 1 ms.
  idleTimeoutMillis: (value) => ({
    minEvictableIdleTime: value ? toDuration(value) ?? 1 : undefined,
  }),
  maxLifetimeSeconds: (value) => ({ maxLifetime: toDuration(Number(value) * 1_000) }),
  connectionTimeoutMillis: (value, hookTimeouts = { validate: VALIDATE_TIMEOUT }) => ({
    maxWait: toDuration(value),
    hookTimeouts: { ...hookTimeouts, create: toDuration(value) },
  }),
} satisfies Record<string, (value: unknown, hookTimeouts?: Options["hookTimeouts"]) => Options>;

function getLimitNames(): (keyof typeof TRANSLATIONS)[] {
  return Object.keys(TRANSLATIONS) as (keyof typeof TRANSLATIONS)[];
}

/** Returns the options of the object pool that correspond to the limits in `config`. */
export function translateLimits(config: Config): Options {
  return Object.assign({}, ...getLimitNames().map((name) => TRANSLATIONS[name](config[name])));
}

/** Makes an assignment to a limit in `config` take effect, as it does in `pg.Pool`. */
export function bindLimits(config: Config, pool: GenericObjectPool<Client>): void {
  for (const name of getLimitNames()) {
    let value = config[name];
    // Libraries size their work by `max`, so it also reflects the object pool's `maxTotal`.
    const getMax = () => toLimit(value) === pool.options.maxTotal ? value : pool.options.maxTotal;
    Object.defineProperty(config, name, {
      configurable: true,
      enumerable: Object.hasOwn(config, name),
      get: name === "max" ? getMax : () => value,
      set(newValue) {
        pool.configure(TRANSLATIONS[name](newValue, pool.options.hookTimeouts));
        value = newValue;
      },
    });
  }
}

/** Turns the secrets into accessors, which can be read and copied but are not printed. */
export function hideSecrets(config: Config): void {
  for (const name of ["connectionString", "password", "ssl"]) {
    if (!Object.hasOwn(config, name)) continue;
    let secret: unknown = Reflect.get(config, name);
    Object.defineProperty(config, name, { get: () => secret, set: (value) => secret = value });
  }
}
