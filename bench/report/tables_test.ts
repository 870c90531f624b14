import assert from "node:assert/strict";
import { describe, it } from "node:test";
import type { PlannedSection } from "../runner/plan.ts";
import { formatPublishedTable, formatSection, formatSummary } from "./tables.ts";
import { Results } from "../runner/results.ts";

function formatReport(
  samples: Record<string, number[]>,
  { higherIsBetter = false, layout = "summary" } = {},
) {
  const section: PlannedSection = {
    id: "cycle",
    title: "Cycle",
    rounds: 1,
    runtimes: ["bun"],
    peers: ["a", "b"],
    layout,
    scenarios: [{
      id: "one",
      title: "One",
      unit: "ns",
      higherIsBetter,
      cases: { millpond: null, a: null, b: null },
      targets: [{
        label: "ratio",
        numerator: ["a", "b"],
        denominator: ["millpond"],
        bound: "at least",
        limit: { deno: 5, bun: 2, node: 4 },
      }],
    }],
  };
  const results = new Results();
  for (const [implementation, values] of Object.entries(samples)) {
    results.add({ scenario: "one", runtime: "bun", implementation }, ...values);
  }
  return {
    table: formatSection(section, results),
    published: formatPublishedTable(section, results),
    summary: formatSummary([section], results),
  };
}

describe("the benchmark's report", () => {
  it("prints medians and quartiles, and evaluates a target by the fastest peer and the runtime's limit", () => {
    const { table, summary } = formatReport({
      millpond: [1000, 90, 110, 5, 100],
      a: [900],
      b: [300],
    });
    assert.match(table, /\| 100 ns \(90\.0–110\) +\|/);
    assert.match(table, /\| 3\.00, ≥ 2: met +\|/);
    assert.equal(summary, "1 of 1 targets are met.");
  });

  it("marks a limit that lies between the quartiles", () => {
    assert.match(formatReport({ millpond: [90, 100, 110], a: [205], b: [300] }).table, /met ~/);
  });

  it("names a missed target and a faster peer", () => {
    const { table, summary } = formatReport({ millpond: [100], a: [50], b: [300] });
    assert.match(table, /0\.500, ≥ 2: \*\*missed\*\*/);
    assert.match(summary, /^0 of 1 .*Missed:\s+- One \(cycle\), on Bun: ratio.*on Bun: a$/s);
  });

  it("treats the higher rate as faster if higherIsBetter is set", () => {
    assert.match(
      formatReport({ millpond: [100], a: [50], b: [300] }, { higherIsBetter: true }).summary,
      /on Bun: b$/,
    );
  });

  it("publishes a row for each case in the cases layout", () => {
    const { published } = formatReport({ millpond: [100], a: [250], b: [400] }, {
      layout: "cases",
    });
    assert.match(published, /\| millpond +\| 100 ns.*\| a +\| 250 ns.*\| b +\| 400 ns/s);
  });

  it("has a column for each scenario in the matrix layout", () => {
    const { table } = formatReport({ millpond: [94.96], a: [150.4], b: [Infinity] }, {
      layout: "matrix",
    });
    const rows = table.split("\n").slice(4).map((row) => row.replace(/ *\| */g, "|"));
    assert.deepEqual(rows, [
      "|millpond|95 ns|",
      "|a|150 ns|",
      "|b|∞|",
      "|ratio|1.58, ≥ 2: **missed**|",
    ]);
  });

  it("publishes the speedup over the fastest peer, and no target", () => {
    const samples = { millpond: [100], a: [250], b: [400] };
    assert.match(formatReport(samples).published, /\| One +\| 100 ns, 2\.50 × a \|$/);
    assert.match(
      formatReport(samples, { higherIsBetter: true }).published,
      /100 ns, \*\*0\.25 × b\*\* \|$/,
    );
    assert.match(formatReport({ millpond: [100] }).published, /\| 100 ns \|$/);
  });

  it("evaluates no target if one of its peers has not run", () => {
    const { table, summary } = formatReport({ millpond: [100], a: [900] });
    assert.match(table, /not measured/);
    assert.doesNotMatch(table, /ratio/);
    assert.equal(summary, "");
  });
});
