import type { Section } from "../runner/scenario.ts";
import { borrowing, borrowingUnderLoad } from "./borrowing.ts";
import { size } from "./bundle_size.ts";
import { cycle } from "./cycle.ts";
import { eviction } from "./eviction.ts";
import { growth } from "./growth.ts";
import { keyedPool } from "./keyed.ts";
import { memory } from "./memory.ts";
import { postgres } from "./postgres.ts";
import { scale } from "./scale.ts";
import { sync } from "./sync.ts";
import { workers } from "./workers.ts";

/**
 * The sections, in the order in which they run. Each case's process imports this module, so the
 * overload sections, which load the kit, are listed apart.
 */
export const SECTIONS: readonly Section[] = [
  cycle,
  borrowing,
  borrowingUnderLoad,
  sync,
  keyedPool,
  growth,
  scale,
  eviction,
  memory,
  size,
  postgres,
  workers,
];
