export { instrumentPool, type InstrumentPoolOptions } from "./otel/instrument_pool.ts";
export type { InstrumentablePool, PoolMeter, PoolTracer } from "./otel/types.ts";
export {
  createPgPool,
  type PgModule,
  type PgPool,
  type PgPoolOptions,
} from "./pg/create_pg_pool.ts";
