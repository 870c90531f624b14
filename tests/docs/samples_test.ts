import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { checkSample, parseSamples } from "./fixtures/samples.ts";

const THROW = 'throw new Error("injected");';

function formatPage(...samples) {
  return samples.map((code) => `\`\`\`ts\n${code}\n\`\`\`\n`).join("\n");
}

describe("parseSamples()", () => {
  it("finds a sample in a list, and ignores shell commands and data", () => {
    const page = "```sh\nls\n```\n\n- Item\n\n  ```ts no-run\n  a;\n  ```\n\n```json\n1\n```\n";
    assert.deepEqual(parseSamples(page), [{ info: "ts no-run", code: "a;\n", files: {} }]);
  });

  it("attaches the nearest file of each name to each sample", () => {
    const samples = parseSamples(
      formatPage("a;", "// tasks.ts\n1;", "b;", "c;", "// tasks.ts\n2;"),
    );
    assert.deepEqual(samples.map(({ files }) => /\d/.exec(files["tasks.ts"])[0]), [..."11122"]);
  });
});

describe("checkSample()", () => {
  for (
    const [fault, info, code, expected] of [
      ["an unknown label", "typescript", "", /mark it 'ts'/],
      ["an excerpt that is not in its file", "ts examples/serve.ts", THROW, /Cannot find this/],
      ["a missing export", "ts no-run", 'import { Missing } from "@millpond/pool";', /Missing/],
      ["a type error in a Bun API", "ts no-run", "Bun.sleep({});", /TS2345/],
      ["an invalid call for Deno", "ts no-run", "Bun.gc(true); // On Deno: Deno.gcAll();", /gcAll/],
      ["an invalid call for Bun", "ts no-run", "Deno.cwd(); // On Bun: Bun.gcAll();", /gcAll/],
      ["an exception on Deno", "ts", `if (Deno.pid) ${THROW}`, /'deno run[^]*injected/],
      ["an exception on Bun", "ts", `if ("Bun" in globalThis) ${THROW}`, /'bun run[^]*injected/],
      ["a failing test", "ts", `import it from "node:test"; it(() => { ${THROW} });`, /injected/],
    ]
  ) {
    it(`throws on ${fault}`, () => assert.throws(() => checkSample({ info, code }), expected));
  }

  it("does not run a sample that is marked no-run", () => {
    const code = `import { SyncPool } from "@millpond/pool"; if (Bun.version) ${THROW}`;
    assert.doesNotThrow(() => checkSample({ info: "ts no-run", code }));
  });

  it("runs a sample with the named files of its page", () => {
    const [main] = parseSamples(formatPage(
      'import { fail } from "./tasks.ts";\nfail();',
      `// tasks.ts\nexport function fail() { ${THROW} }`,
    ));
    assert.throws(() => checkSample(main), /'deno run[^]*injected/);
  });
});
