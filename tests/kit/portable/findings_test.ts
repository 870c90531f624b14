import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { reference } from "../../../testkit/fixtures/adapters.ts";
import { HANG, LEAK, MISCOUNT } from "../../../testkit/harness/test_result.ts";
import { checkPool } from "../../../testkit/mod.ts";
import { formatText } from "../../../testkit/reporters/text.ts";
import { getRules } from "../../../testkit/rules/mod.ts";
import { attributeFailures, getFindings, getGroup } from "../../../testkit/runner/findings.ts";

const QUICK = { patience: 60, runs: 5, waive: { scale: "slow" } };

function createFailure(id: string, symptom: string, conditions: string[], more = {}) {
  const { isSetupFailure = false, level = "must", lines = 1, hookAtClose } = more;
  const trace = Array(lines).fill("a line");
  const cause = { symptom, conditions, isSetupFailure, hookAtClose };
  return { id, title: id, level, status: "failed", message: symptom, trace, cause };
}

/** Returns the ids of each finding, with its primary first. */
function groupIds(...failures): string[][] {
  return getFindings(attributeFailures(failures, [], []))
    .map(({ primary, others }) => [primary, ...others].map(({ id }) => id));
}

describe("failures are one finding", () => {
  it("if one has the same symptom under fewer conditions, and that one is the primary", () => {
    const failures = [
      createFailure("a.a", HANG, ["abort", "close"]),
      createFailure("a.b", HANG, ["abort"]),
    ];
    assert.deepEqual(groupIds(...failures), [["a.b", "a.a"]]);
  });

  it("whose primary is a must, and then has the shortest trace", () => {
    const failures = [
      createFailure("a.a", HANG, [], { level: "should" }),
      createFailure("a.b", HANG, [], { lines: 9 }),
      createFailure("a.c", HANG, [], { lines: 5 }),
    ];
    assert.deepEqual(groupIds(...failures), [["a.c", "a.a", "a.b"]]);
  });

  it("whose primary is not a race, if another rule is as simple", () => {
    const failures = [
      createFailure("timeout.then-create", MISCOUNT, ["maxWait"], { lines: 7 }),
      createFailure("timeout.leaves-queue", MISCOUNT, ["maxWait"], { lines: 10 }),
    ];
    assert.deepEqual(groupIds(...failures), [["timeout.leaves-queue", "timeout.then-create"]]);
  });

  it("if an object leaks from the same pending hook at close", () => {
    const failures = [
      createFailure("timeout.late-close", LEAK, ["maxWait", "close"], { hookAtClose: "create" }),
      createFailure("abort.late-close", LEAK, ["abort", "close"], { hookAtClose: "validate" }),
      createFailure("close.during-create", LEAK, ["borrows", "close"], { hookAtClose: "create" }),
    ];
    assert.deepEqual(groupIds(...failures), [
      ["abort.late-close"],
      ["close.during-create", "timeout.late-close"],
    ]);
  });

  it("if one condition causes two symptoms of a lost object", () => {
    assert.equal(
      groupIds(createFailure("a.a", HANG, ["abort"]), createFailure("a.b", MISCOUNT, ["abort"]))
        .length,
      1,
    );
  });

  it("but not for different conditions, nor for a close alone", () => {
    assert.equal(
      groupIds(createFailure("a.a", HANG, ["abort"]), createFailure("a.b", HANG, ["clear"])).length,
      2,
    );
    assert.equal(
      groupIds(createFailure("a.a", HANG, ["close"]), createFailure("a.b", LEAK, ["close"])).length,
      2,
    );
  });

  const faults = [
    "a failed create keeps its slot",
    "a failed destroy keeps its slot",
    "close skips destroy",
    "counts invalidated leases",
    "loses a return just after a timeout",
  ];
  for (const fault of faults) {
    it(`for the injected fault: ${fault}`, async () => {
      const findings = getFindings((await checkPool(reference({ fault }), QUICK)).results);
      assert.deepEqual(findings.map(({ others }) => others.length > 0), [true]);
    });
  }

  it("but two injected faults are two findings", async () => {
    const faulty = reference({ fault: "a failed create keeps its slot" });
    const create = async (factory, config) => {
      const pool = await faulty.create(factory, config);
      return Object.assign(Object.create(pool), { clear: () => new Promise(() => {}) });
    };
    const findings = getFindings((await checkPool({ ...faulty, create }, QUICK)).results);
    assert.deepEqual(findings.map(({ primary }) => getGroup(primary.id)).sort(), [
      "clear",
      "create",
    ]);
  });
});

describe("a rule that fails during its setup", () => {
  const adapter = reference({ fault: "close drops waiters" });
  const only = ["close.waiters", "close.lets-exit", "close.no-timers"];
  async function outcomes(options) {
    const { results } = await checkPool(adapter, { patience: 60, ...options });
    return results.map(({ status, sameAs }) => [status, sameAs]);
  }

  it("is skipped, and names the rule that accounts for it", async () => {
    const unreached = ["skipped", "close.waiters"];
    assert.deepEqual(await outcomes({ only }), [["failed", undefined], unreached, unreached]);
  });

  it("is skipped if a rule of its group is waived", async () => {
    const statuses = await outcomes({ only, waive: { "close.waiters": "known" } });
    assert.deepEqual(statuses.map(([status]) => status), ["waived", "skipped", "skipped"]);
  });

  it("fails if no other rule accounts for it", async () => {
    assert.deepEqual(await outcomes({ only: ["close.lets-exit"] }), [["failed", undefined]]);
  });
});

describe("the text of a report", () => {
  function formatLines(count: number, verbose = false): string[] {
    const failures = getRules(false).slice(0, count)
      .map(({ id }) => createFailure(id, id, [], { lines: 60 }));
    const report = {
      name: "pool",
      ok: false,
      seed: 1,
      results: attributeFailures(failures, [], []),
    };
    return formatText(report, { getReplay: (id) => id, styleText: (_, text) => text, verbose })
      .split("\n");
  }

  it("has at most 120 lines for any number of failures", () => {
    for (const count of [1, 4, 6, 10, 14, 30, 100]) assert.ok(formatLines(count).length <= 120);
  });

  it("omits traces before findings, and reports omitted findings", () => {
    assert.equal(formatLines(30).filter((line) => line.startsWith("FAIL")).length, 30);
    assert.ok(formatLines(100).includes("... and more: add --verbose to see them"));
  });

  it("has every line when verbose", () => {
    assert.equal(formatLines(6, true).filter((line) => line.endsWith("| a line")).length, 360);
  });
});
