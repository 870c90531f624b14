import { findProgram, NotInstalledError } from "../../tests/fixtures/programs.ts";
import { runProgram } from "../runner/environment.ts";
import { MILLPOND, type Sample, type Section } from "../runner/scenario.ts";
import { PEER, WORKLOADS } from "./postgres/workloads.ts";

/** A query takes longer than a borrow, so a sample is this many times as long as usual. */
const DURATION_MULTIPLIER = 4;

export const postgres: Section = {
  id: "postgres",
  isPublished: true,
  title: "Queries a second on PostgreSQL, beside `pg.Pool`",
  rounds: 15,
  peers: [PEER],
  scenarios: WORKLOADS.map(({ id, title }) => ({
    id,
    title,
    unit: "/s",
    higherIsBetter: true,
    cases: { [MILLPOND]: null, [PEER]: null },
    targets: [
      {
        label: "millpond ÷ pg",
        numerator: [MILLPOND],
        denominator: [PEER],
        bound: "at least",
        limit: 0.95,
      },
    ],
  })),
  sampleAll(duration, rounds, runtime) {
    try {
      findProgram("initdb");
    } catch (error) {
      if (!(error instanceof NotInstalledError)) throw error;
      console.log(`Skipped the PostgreSQL benchmark on ${runtime}. ${error.message}`);
      return Promise.resolve([]);
    }
    const output = runProgram(
      runtime,
      ...runtime === "deno" ? ["run", "--allow-all"] : [],
      "bench/scenarios/postgres/program.ts",
      String(rounds),
      String(DURATION_MULTIPLIER * duration),
    );
    return Promise.resolve(JSON.parse(output) as Sample[]);
  },
};
