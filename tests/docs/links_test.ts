import assert from "node:assert/strict";
import { join } from "node:path";
import { it } from "node:test";
import { withTempDirectory } from "../fixtures/subprocess.ts";
import { findBrokenLinks } from "./fixtures/links.ts";

const PAGES = {
  "a.md": `# Top
[valid](b.md), [valid](#top), [valid](b.md#the-use-method-its-errors), [valid](b.md#again-1),
[valid](https://example.com/none), \`[code](none.md)\`, [\`no file\`](c.md), ![no image](c.svg),
[no heading](#bottom), [a comment](b.md#comment), [no third](b.md#again-2), <img src="d.svg">

[by reference]: e.md
`,
  "b.md": "## The `use` method: it's [errors](a.md)\n## Again\n## Again\n```sh\n# comment\n```\n",
};

it("findBrokenLinks() returns only the links to a missing file or heading", () => {
  assert.deepEqual(
    withTempDirectory(PAGES, (directory) => findBrokenLinks(join(directory, "a.md"))),
    ["c.md", "c.svg", "#bottom", "b.md#comment", "b.md#again-2", "d.svg", "e.md"],
  );
});
