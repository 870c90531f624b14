// Prints the scoreboard: `deno task conformance`.
import { readFileSync } from "node:fs";
import asyncSema from "../examples/adapters/async_sema.ts";
import genericPool from "../examples/adapters/generic_pool.ts";
import lightningPool from "../examples/adapters/lightning_pool.ts";
import millpond from "../examples/adapters/millpond.ts";
import mysql2 from "../examples/adapters/mysql2.ts";
import objectPool from "../examples/adapters/object_pool.ts";
import pgPool from "../examples/adapters/pg_pool.ts";
import sequelizePool from "../examples/adapters/sequelize_pool.ts";
import slonik from "../examples/adapters/slonik.ts";
import tarn from "../examples/adapters/tarn.ts";
import { type AnyPool, checkPool, type PoolAdapter, type Report } from "../testkit/mod.ts";
import { isChecked } from "../testkit/report.ts";
import { formatTable } from "../testkit/reporters/markdown.ts";
import { getFindings } from "../testkit/runner/findings.ts";

const ADAPTERS: PoolAdapter<AnyPool<unknown>>[] = [
  millpond,
  genericPool,
  tarn,
  sequelizePool,
  lightningPool,
  pgPool,
  mysql2,
  slonik,
  asyncSema,
  objectPool,
];

/** Checks the pools sequentially, so that they do not slow each other. */
export async function checkAllPools(): Promise<Report[]> {
  const reports = [];
  for (const adapter of ADAPTERS) reports.push(await checkPool(adapter));
  return reports;
}

function readVersion(name: string): string {
  const directory = name === millpond.name ? "." : `node_modules/${name}`;
  return JSON.parse(readFileSync(`${directory}/package.json`, "utf8")).version;
}

export function formatScoreboard(reports: Report[]): string {
  return formatTable(
    ["Pool", "Version", "Conforms", "Must findings", "Should findings", "Rules checked"],
    reports.map((report) => {
      const levels = getFindings(report.results).map(({ primary }) => primary.level);
      return [
        report.name,
        readVersion(report.name),
        report.ok ? "yes" : "no",
        ...[
          levels.filter((level) => level === "must").length,
          levels.filter((level) => level === "should").length,
          report.results.filter(isChecked).length,
        ].map(String),
      ];
    }),
  );
}

if (import.meta.main) {
  const reports = await checkAllPools();
  console.log(formatScoreboard(reports));
  for (const { name, results, undeclared } of reports) {
    const findings = getFindings(results);
    if (undeclared !== undefined) {
      console.log(`\n${name} appears to have ${undeclared.capabilities}`);
    }
    if (findings.length > 0) console.log(`\n${name}`);
    for (const { primary } of findings) {
      console.log(`- ${primary.id} (${primary.level}): ${primary.message}`);
    }
  }
}
