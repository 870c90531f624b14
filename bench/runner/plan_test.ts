import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { createPlan } from "./plan.ts";
import { SECTIONS } from "../scenarios/mod.ts";

function parseCommand(line: string) {
  return createPlan(line.split(" ").filter(Boolean), SECTIONS);
}

function listCases(line: string) {
  return parseCommand(line).sections.flatMap(({ scenarios, runtimes }) =>
    scenarios.map(({ id, cases }) => `${id} ${runtimes} ${Object.keys(cases)}`)
  );
}

describe("the benchmark's command line", () => {
  it("runs everything at full size by default", () => {
    const { sections, scale, action } = parseCommand("");
    assert.deepEqual(sections.map(({ id }) => id), SECTIONS.map(({ id }) => id));
    assert.deepEqual([scale, action], [1, "run"]);
  });

  it("filters by section, scenario, runtime and implementation", () => {
    assert.deepEqual(listCases("100 size --runtime bun,node --implementation millpond,tarn"), [
      "100 bun,node millpond,tarn",
      "size-sync bun millpond",
      "size-generic bun millpond",
    ]);
  });

  it("runs an opt-in section only when it is named, but always lists it", () => {
    const all = SECTIONS.map((section) => ({ ...section, isOptIn: section.id === "size" }));
    const includesSize = (...args) =>
      createPlan(args, all).sections.some(({ id }) => id === "size");
    assert.deepEqual([includesSize(), includesSize("cycle")], [false, false]);
    assert.deepEqual([includesSize("size"), includesSize("size-sync"), includesSize("--list")], [
      true,
      true,
      true,
    ]);
  });

  it("evaluates no target in a quick run", () => {
    const scenarios = parseCommand("--quick").sections.flatMap((section) => section.scenarios);
    assert.deepEqual(scenarios.flatMap(({ targets }) => targets), []);
  });

  it("has no two sections or scenarios of one name", () => {
    const ids = SECTIONS.flatMap((section) => [section, ...section.scenarios]).map(({ id }) => id);
    assert.equal(new Set(ids).size, ids.length);
  });

  it("refuses what it cannot run", () => {
    assert.throws(() => parseCommand("cycles"), /'cycles': choose from 'cycle'/);
    assert.throws(() => parseCommand("--runtime go"), /runtime 'go'/);
    assert.throws(() => parseCommand("--rounds 0"), /'--rounds' must be a positive integer/);
    assert.throws(() => parseCommand("size --runtime node"), /select no case/);
  });

  it("writes only the tables of complete sections", () => {
    const { action, sections } = parseCommand("--write --rounds 21");
    assert.equal(action, "write");
    assert.deepEqual(sections.map(({ id }) => id), [
      "cycle",
      "borrowing",
      "sync",
      "memory",
      "size",
      "postgres",
      "workers",
    ]);
    for (
      const filter of ["one", "--quick", "--profile", "--runtime bun", "--implementation tarn"]
    ) {
      assert.throws(() => parseCommand(`--write ${filter}`), /partial run/);
    }
  });
});
