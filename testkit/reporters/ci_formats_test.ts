import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { formatGithub } from "./github.ts";
import { formatJunit } from "./junit.ts";

/** Text that has a special meaning in XML or in a workflow command, or that XML forbids. */
const HOSTILE = '"/><a>&]]>\n::error::x %0A\0\uD800\uFFFF';

const OPTIONS = { getReplay: (id) => `replay ${id}`, adapterPath: "./a,b:c.ts" };

function createReport(text: string, overrides = {}) {
  const failure = { title: "T", status: "failed", message: text, trace: [text] };
  const results = [
    { id: "lend.made", title: "T", level: "must", status: "passed" },
    { ...failure, id: "lend.reuse", level: "must" },
    { ...failure, id: "lend.burst", level: "must", sameAs: "lend.reuse" },
    { ...failure, id: "lend.frozen", level: "should" },
    { ...failure, id: "add.idle", level: "must", baseline: "known" },
    { id: "add.fails", title: "T", level: "must", status: "waived", message: text },
  ];
  return { name: text, ok: false, seed: 1, results, ...overrides };
}

function listTags(xml: string): string[] {
  return [...xml.matchAll(/<([a-z-]+)/g)].map(([, tag]) => tag);
}

describe("formatJunit()", () => {
  it("fails only the new must failures, and skips known and waived rules", () => {
    const xml = formatJunit(createReport("pool"), OPTIONS);
    assert.match(xml, /<testsuite name="pool" tests="6" failures="2" errors="0" skipped="2">/);
    const children = [...xml.matchAll(/ name="([\w.]+): T"(?:\/>|><([a-z-]+))/g)];
    assert.deepEqual(children.map(([, id, child]) => [id, child]), [
      ["lend.made", undefined],
      ["lend.reuse", "failure"],
      ["lend.burst", "failure"],
      ["lend.frozen", "system-out"],
      ["add.idle", "skipped"],
      ["add.fails", "skipped"],
    ]);
  });

  it("adds a failed test case for a lost capability", () => {
    const xml = formatJunit(createReport("pool", { lost: ["maxTotal"] }), OPTIONS);
    assert.match(xml, /tests="7" failures="3"[^]*<failure message="Capabilities lost .*maxTotal/);
  });

  it("escapes names, messages and traces", () => {
    const xml = formatJunit(createReport(HOSTILE), OPTIONS);
    assert.deepEqual(listTags(xml), listTags(formatJunit(createReport("pool"), OPTIONS)));
    assert.ok(xml.includes('name="&quot;/&gt;&lt;a&gt;&amp;]]&gt; ::error::x %0A \uFFFD\uFFFD"'));
    assert.ok(xml.isWellFormed() && !xml.includes("\0") && !xml.includes("\uFFFF"));
  });
});

describe("formatGithub()", () => {
  function listCommands(output: string): string[] {
    return output.split("\n").map((line) => /^::.*?::/.exec(line)?.[0]);
  }

  it("annotates the adapter with each new finding, each lost capability and the verdict", () => {
    const output = formatGithub(createReport("pool", { lost: ["maxTotal"] }), OPTIONS);
    assert.deepEqual(listCommands(output), [
      "::error file=a%2Cb%3Ac.ts,title=lend.reuse%3A T::",
      "::warning file=a%2Cb%3Ac.ts,title=lend.frozen%3A T::",
      "::error file=a%2Cb%3Ac.ts,title=Baseline::",
      "::notice file=a%2Cb%3Ac.ts,title=millpond-testkit::",
    ]);
    assert.match(output, /::pool%0A {2}\| pool%0A.*%0ASame cause: lend.burst\n/);
  });

  it("escapes names, messages and traces", () => {
    const output = formatGithub(createReport(HOSTILE), OPTIONS);
    assert.deepEqual(
      listCommands(output),
      listCommands(formatGithub(createReport("pool"), OPTIONS)),
    );
    assert.ok(output.includes(" ::error::x %250A "));
  });
});
