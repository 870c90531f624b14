import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { VERSION } from "../../../testkit/command/version.ts";
import { reference } from "../../../testkit/fixtures/adapters.ts";
import { getRules } from "../../../testkit/rules/mod.ts";
import { MARKUP, METHODS, runCommandWith } from "../fixtures/command.ts";

describe("the command", () => {
  it("prints a line for each rule and a summary, and exits with 0", async () => {
    const args = ["--only=lend.made,lend.fifo", "--only", "cap.add", "--waive", "cap.add=a=b"];
    assert.deepEqual(await runCommandWith(["correct", ...args]), {
      code: 0,
      error: "",
      output: [
        "pass lend.made: A borrow gets an object that the factory created, and a return is accepted",
        "skip lend.fifo: The object that has been idle longest is lent first (The adapter does not declare fifo)",
        "skip cap.add: Adding objects never exceeds maxTotal (waived: a=b)",
        "",
        "reference conforms: 1 passed, 1 skipped, 1 waived (seed 1)",
      ].join("\n"),
    });
  });

  it("describes a failure, prints the command that replays it, and exits with 1", async () => {
    const { code, output } = await runCommandWith([
      "it's faulty",
      "--only",
      "lend.reuse",
      "--runs",
      "3",
    ]);
    assert.equal(code, 1);
    assert.match(
      output,
      /^FAIL lend.reuse: .*\n +20 consecutive leases.*\n +\| new pool, maxTotal 2\n/,
    );
    assert.match(output, /\.\.\. \d+ more lines \.\.\./);
    assert.match(output, /In production: Every request pays/);
    assert.match(output, /\n\nFailed: lend.reuse\n.* does not conform: /);
    assert.ok(output.includes(`'it'\\''s faulty' --only lend.reuse --seed 1 --runs 3\n`));
  });

  it("lists passed and skipped rules only with --verbose", async () => {
    const quick = ["ignoresAbort", "--runs", "1", "--patience", "50", "--waive", "scale=slow"];
    const { output } = await runCommandWith(quick);
    assert.deepEqual(output.match(/^\w{4} [\w.-]+:/gm), ["pass lend.made:", "FAIL abort.already:"]);
    assert.match(
      output,
      /: 2\d\d passed, 1 failed, 1 skipped, 10 waived/,
    );
    const verbose = await runCommandWith([...quick, "--verbose"]);
    assert.equal(verbose.output.match(/^\w{4} [\w.-]+:/gm).length, getRules(false).length);
  });

  it("styles the label of a result", async () => {
    const { output } = await runCommandWith(["correct", "--only", "lend.made"], {
      styleText: (style, text) => `<${style}>${text}</>`,
    });
    assert.ok(output.startsWith("<green>pass</> lend.made"));
  });

  it("accepts a keyed adapter, and one compiled to CommonJS", async () => {
    assert.match(
      (await runCommandWith(["keyed", "--keyed", "--only", "keyed.apart"])).output,
      /1 passed/,
    );
    assert.match((await runCommandWith(["compiled", "--only", "lend.made"])).output, /1 passed/);
  });

  it("escapes a pool's name and errors in JSON, text and Markdown", async () => {
    const print = async (format) =>
      (await runCommandWith(["markup", "--only", "lend.made", "--format", format])).output;
    const { version, name, ok, results } = JSON.parse(await print("json"));
    assert.deepEqual([version, name, ok, results[0].status], [1, MARKUP, false, "failed"]);

    const [text, markdown] = [await print("text"), await print("markdown")];
    for (const output of [text, markdown]) {
      assert.ok(!output.includes("\x1b") && !output.includes("\n# **"));
    }
    const prose = markdown.split("\n").filter((line) => !line.startsWith("    "));
    assert.equal(
      prose[0],
      "# &lt;b&gt;x&lt;/b&gt; \\| \\[a\\](https\\://a.test) \\`\\`\\`  \\[2J \\# \\*\\*y\\*\\*",
    );
    assert.equal(prose.find((line) => line.startsWith("| `")).split(/(?<!\\)\|/).length, 6);
    assert.doesNotMatch(prose.join("\n"), /<b>|https:/);
  });

  it("lists the rules in every format, with no module", async () => {
    assert.equal(
      (await runCommandWith(["--list"])).output.split("\n").length,
      getRules(false).length,
    );
    const { rules } = JSON.parse(
      (await runCommandWith(["--list", "--keyed", "--format", "json"])).output,
    );
    assert.deepEqual(rules.find(({ id }) => id === "keyed.cap-total").needs, ["maxTotal"]);
    const { output } = await runCommandWith([
      "--list",
      "--only",
      "lend.lifo",
      "--format",
      "markdown",
    ]);
    assert.match(output, /\n\| `lend.lifo` \| must \| lifo \| The most/);
  });

  it("shows its help", async () => {
    for (const flag of ["--help", "-h"]) {
      const { code, output } = await runCommandWith([flag]);
      assert.deepEqual([code, output.split(" ")[0]], [0, "Usage:"]);
    }
  });

  it("shows its version", async () => {
    assert.deepEqual(await runCommandWith(["--version"]), { code: 0, output: VERSION, error: "" });
  });

  it("lists warnings separately from failures", async () => {
    const { code, output } = await runCommandWith(["silent", "--only", "misuse"]);
    assert.equal(code, 0);
    assert.match(
      output,
      /\n\nWarnings: misuse.reported\n.* conforms: 8 passed, 1 warning \(seed 1\)$/,
    );
  });

  it("names the capabilities that were not checked in the verdict", async () => {
    const adapter = reference({}, ["maxWait", "signal"]);
    const { output } = await runCommandWith(["pool", "--only", "lend,timeout,abort"], { adapter });
    assert.match(output, /\nreference conforms: .*\. Not checked: maxWait, signal$/);
  });

  it("updates its progress after each rule, and erases it at the end", async () => {
    const lines = [];
    await runCommandWith(["correct", "--only", "lend.made,lend.fifo,add.idle"], {
      showProgress: (text) => lines.push(text),
    });
    assert.deepEqual(lines.map((line) => line.split(",")[0]), [
      "Detecting capabilities",
      "Checked 0 of 2 rules",
      "Checked 1 of 2 rules",
      "Checked 2 of 2 rules",
      "",
    ]);
  });

  it("prints the code that maps acquire, release and end", async () => {
    const { code, error } = await runCommandWith(["unmapped", "--patience", "50"]);
    assert.deepEqual([code, ...error.split("\n").slice(1)], [
      2,
      "  return {",
      "    borrowObject: () => pool.acquire(),",
      "    returnObject: (object) => pool.release(object),",
      "    close: () => pool.end(),",
      "  };",
      "If a borrow takes a signal, pass on the last argument of 'borrowObject', which is { signal }",
    ]);
  });

  it("prints a placeholder for a method whose name it does not know", async () => {
    const adapter = { name: "a", create: () => ({ take() {}, giveBack() {}, close() {} }) };
    const { error } = await runCommandWith(["pool", "--patience", "50"], { adapter });
    assert.deepEqual(error.split("\n").slice(2, 5), [
      "    borrowObject: () => pool.take(),",
      "    returnObject: (object) => pool.<method>(object),",
      "    close: () => pool.close(),",
    ]);
  });

  const invalidUses = [
    [["correct", "--timeout", "1"], /'--timeout' is not an option: use '--patience'/],
    [["correct", "--timeout-ms=1"], /use '--patience'/],
    [["correct", "--updateBaseline"], /use '--update-baseline'/],
    [["correct", "--json"], /use '--format json'/],
    [["correct", "-seed", "1"], /'-seed' is not an option: use '--seed'/],
    [["correct", "--frobnicate"], /'--frobnicate' is not an option: see --help/],
    [["correct", "--baseline", "--update-baseline"], /'--baseline' needs a value/],
    [["--list", "--format", "junit"], /'--list' has no junit format/],
    [["misspelledMember"], /'adapter.capabilites' .* use 'capabilities'/],
    [["separateTraits"], /'adapter.traits' .* list the traits in 'capabilities'/],
    [["correct", "--only", "lend.resue"], /"lend.resue", which is not a rule .*: use "lend.reuse"/],
    [["correct", "--waive", "Close=why"], /: use "close"/],
    [["misplacedOption"], /'adapter.only' .* pass it as an option or a flag/],
    [[], /exactly one module/],
    [["correct", "correct"], /exactly one module/],
    [["correct", "--sed", "1"], /'--sed' is not an option: use '--seed'/],
    [["correct", "--list=1"], /'--list' takes no value/],
    [["correct", "--seed"], /'--seed' needs a value/],
    [["correct", "--seed", "1.5"], /'--seed' must be a non-negative integer/],
    [["correct", "--runs", "0"], /'runs' must be a positive integer/],
    [["correct", "--format", "xml"], /must be one of text, json, markdown, junit, github/],
    [["correct", "--only", "nothing"], /"nothing", which is not a rule/],
    [["correct", "--waive", "lend.made"], /the reason for the waiver/],
    [["missing"], /Cannot load missing: "not found"/],
    [["empty"], /has no default export/],
    [["misspelled"], /use 'counts'/],
    [["uncreatable", "--runs", "1"], /uncreatable is fixed.*Pool.* at .*command\.ts:\d+/],
    [
      ["misnamed", "--only", "lend.made", "--patience", "100"],
      /misnamed is fixed.*make.* at .*command\.ts:\d+/,
    ],
    ...Object.entries(METHODS).map(([group, method]) => [
      [method, "--only", group, "--patience", "50"],
      /is fixed.*end.* at .*command\.ts:\d+/,
    ]),
    [["correct", "--only", "lend.fifo"], /no rule was run.*does not declare fifo/],
    [["correct", "--only", "add", "--waive", "add=why"], /no rule was run.* is waived/],
    [["correct", "--update-baseline"], /needs '--baseline <file>'/],
    [["correct", "--baseline", "none.json"], /Cannot find the baseline none.json: add --update/],
  ];
  for (const [args, message] of invalidUses) {
    it(`exits with 2 for [${args.join(" ")}]`, async () => {
      const { code, output, error } = await runCommandWith(args);
      assert.deepEqual([code, output], [2, ""]);
      assert.match(error, message);
    });
  }
});
