import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { describe, it } from "node:test";
import { keyedReference, reference } from "../../../testkit/fixtures/adapters.ts";
import { checkKeyedPool, checkPool } from "../../../testkit/mod.ts";
import { runCommandWith } from "../fixtures/command.ts";

describe("the command, with a baseline,", () => {
  const only = ["--only", "lend.made,lend.lifo,abort.already", "--patience", "50"];
  const runWithBaseline = (files, ...args) =>
    runCommandWith([...args, "--baseline", "b.json"], { files });
  async function recordBaseline(): Promise<Map<string, string>> {
    const files = new Map();
    assert.equal(
      (await runWithBaseline(files, "wrongOrder", ...only, "--update-baseline")).code,
      0,
    );
    return files;
  }

  it("records the failures and the capabilities", async () => {
    const { capabilities, ...rest } = JSON.parse((await recordBaseline()).get("b.json"));
    assert.deepEqual(new Set(capabilities), new Set(reference().capabilities));
    assert.deepEqual(rest, {
      version: 1,
      name: "lends in the wrong order",
      results: [{
        id: "lend.lifo",
        status: "failed",
        message: "borrow 4 got object 2, not object 1",
      }],
    });
  });

  it("passes a pool whose failures are known", async () => {
    const { code, output } = await runWithBaseline(await recordBaseline(), "wrongOrder", ...only);
    assert.equal(code, 0);
    assert.match(output, /^open lend.lifo: [^]* has no new failure: /m);
  });

  it("fails for a new failure, and reports a fixed one", async () => {
    const { code, output } = await runWithBaseline(await recordBaseline(), "ignoresAbort", ...only);
    assert.equal(code, 1);
    assert.match(output, /\nFixed since the baseline: lend.lifo\. .*\nFailed: abort.already\n/);
  });

  it("removes fixed rules on an update, and keeps unchecked ones", async () => {
    const files = await recordBaseline();
    const ids = () => JSON.parse(files.get("b.json")).results.map(({ id }) => id);
    await runWithBaseline(
      files,
      "ignoresAbort",
      "--only",
      "abort.already",
      "--patience=50",
      "--update-baseline",
    );
    assert.deepEqual(ids(), ["lend.lifo", "abort.already"]);
    await runWithBaseline(files, "correct", "--only", "lend.lifo", "--update-baseline");
    assert.deepEqual(ids(), ["abort.already"]);
  });

  it("warns if the baseline has no capabilities", async () => {
    const files = new Map([["b.json", '{"version":1,"results":[]}']]);
    const { code, error } = await runWithBaseline(files, "correct", ...only);
    assert.equal(code, 0);
    assert.match(error, /has no capabilities.*--update-baseline/);
  });

  it("accepts a report that has only the required fields", async () => {
    const result = { id: "lend.lifo", title: "", level: "must", status: "failed", trace: [] };
    const report = { version: 1, name: "pool", ok: false, seed: 1, results: [result] };
    const files = new Map([["b.json", JSON.stringify(report)]]);
    assert.equal((await runWithBaseline(files, "wrongOrder", ...only)).code, 0);
  });

  const damaged = {
    '{"version":1,"results":[': /b.json as it is not valid JSON .*: restore it/,
    '{"version":1,}': /not valid JSON \(".*JSON.*"\)/,
    "": /not valid JSON/,
    "[]": /not a JSON object/,
    "{\0}\0": /UTF-16 or binary: save it as UTF-8/,
    '{"results":[]}': /'version' is not 1/,
    '{"version":1}': /'results' is not an array/,
    '{"version":1,"results":[null]}': /'results\[0\].id' is not a string/,
    '{"version":1,"results":[{"id":"lend.made"}]}': /'results\[0\].status' is missing/,
    '{"version":1,"results":[{"id":"lend.made","status":"fail"}]}': /status' is "fail": use one of/,
    '{"version":2}': /it has version 2, and this kit reads version 1: upgrade/,
    '{"version":1,"results":[{"id":"a.b","status":"failed"}]}': /"a.b", .* or upgrade/,
    '{"version":1,"results":[],"capabilities":"fair"}': /'capabilities' is not an array/,
    '{"version":1,"results":[],"capabilities":["a"]}': /"a", which is not a capability/,
  };
  for (const [text, message] of Object.entries(damaged)) {
    it(`rejects, and does not overwrite, the file ${JSON.stringify(text)}`, async () => {
      const files = new Map([["b.json", text]]);
      const { code, error } = await runWithBaseline(files, "correct", ...only, "--update-baseline");
      assert.deepEqual([code, files.get("b.json")], [2, text]);
      assert.match(error, message);
    });
  }
});

describe("a baseline with capabilities", () => {
  const { name, create } = reference();
  const ONLY = ["--only", "lend.made,cap.loans", "--baseline", "b.json"];

  it("fails a pool that loses its size limit, until it is updated", async () => {
    const files = new Map();
    const run = (adapter, ...flags) =>
      runCommandWith(["pool", ...ONLY, ...flags], { adapter, files });
    await run({ name, create }, "--update-baseline");
    const unlimited = {
      name,
      create: (factory, { maxTotal: _, ...config }) => create(factory, config),
    };
    const { code, output } = await run(unlimited);
    assert.equal(code, 1);
    assert.match(
      output,
      /Capabilities lost since the baseline: maxTotal, fair\..*\n.* does not conform/,
    );
    await run(unlimited, "--update-baseline");
    assert.equal((await run(unlimited)).code, 0);
  });

  const changes = {
    "a removed capability": [["maxWait"], [], { lost: ["maxWait"] }],
    "a removed clock": [["clock"], [], {}],
    "an added capability": [[], ["maxWait"], {}],
    "a hook that is no longer awaited": [["validate"], ["validate", "syncValidate"], {
      newTraits: ["syncValidate"],
    }],
    "an added synchronous hook": [[], ["validate", "syncValidate"], {}],
    "a removed destroy": [[], ["noDestroy"], { newTraits: ["noDestroy"] }],
    "a removed queue": [["maxTotal"], ["maxTotal", "rejectsAtCap"], {
      newTraits: ["rejectsAtCap"],
    }],
    "a removed trait": [["noDestroy"], [], {}],
  };
  for (const [change, [before, after, expected]] of Object.entries(changes)) {
    const isOk = Object.keys(expected).length === 0;
    it(`${isOk ? "accepts" : "fails"} ${change}`, async () => {
      const baseline = { version: 1, capabilities: before, results: [] };
      const { ok, lost, newTraits } = await checkPool({ name, create, capabilities: after }, {
        only: ["lend.made"],
        baseline,
      });
      assert.deepEqual({ ok, lost, newTraits }, {
        ok: isOk,
        lost: undefined,
        newTraits: undefined,
        ...expected,
      });
    });
  }

  it("distinguishes the two size limits of a keyed pool", async () => {
    async function getLost(before: string, after: string) {
      const baseline = { version: 1, capabilities: [before], results: [] };
      const adapter = { ...keyedReference(), capabilities: [after] };
      return (await checkKeyedPool(adapter, { only: ["lend.made"], baseline })).lost;
    }
    assert.deepEqual(await getLost("maxTotal", "maxTotalPerKey"), ["maxTotal"]);
    assert.equal(await getLost("maxTotalPerKey", "maxTotal"), undefined);
  });
});

describe("an edited baseline", () => {
  const adapter = reference({ fault: "lends in the wrong order" });
  async function getMarks(baseline: object) {
    const { results } = await checkPool(adapter, {
      only: ["lend.made", "lend.lifo"],
      patience: 50,
      baseline,
    });
    return results.map((result) => result.baseline);
  }

  it("is read regardless of case and surrounding white space", async () => {
    const baseline = { Version: "1", RESULTS: [{ ID: " Lend.LIFO ", Status: "FAILED" }] };
    assert.deepEqual(await getMarks(baseline), [undefined, "known"]);
  });

  it("treats a null field as absent", async () => {
    const results = [{ id: "lend.lifo", status: "skipped", sameAs: null }];
    assert.deepEqual(await getMarks({ version: 1, capabilities: null, results }), [
      undefined,
      undefined,
    ]);
  });
});

describe("a report or baseline that a release wrote", () => {
  const directory = new URL("../fixtures/releases/", import.meta.url);
  for (const fileName of readdirSync(directory)) {
    it(`lists its failure: ${fileName}`, async () => {
      const text = readFileSync(new URL(fileName, directory), "utf8");
      // The name of each recorded pool is its fault.
      const { name: fault, results } = JSON.parse(text);
      const { id } = results.find(({ status }) => status === "failed");
      const args = ["pool", "--only", id, "--patience", "50", "--baseline", "b.json"];
      const options = { adapter: reference({ fault }), files: new Map([["b.json", text]]) };
      const { code, output } = await runCommandWith(args, options);
      assert.deepEqual([code, output.startsWith(`open ${id}:`)], [0, true]);
    });
  }

  it("supplies its detected capabilities", async () => {
    const baseline = JSON.parse(readFileSync(new URL("e148a97_detected.json", directory), "utf8"));
    const { lost } = await checkPool(reference({}, ["maxWait"]), { only: ["lend.made"], baseline });
    assert.deepEqual(lost, ["maxWait"]);
  });
});
