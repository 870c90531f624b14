import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { describe, it } from "node:test";
import { readImportGraph } from "./fixtures/import_graph.ts";

/** The directories of `src`. Each may import itself and those before it. */
const LAYERS = [
  "util",
  "contract",
  "internal",
  "jobs",
  "base",
  "generic",
  "unbounded",
  "sync",
  "worker",
  "decorators",
  "integrations",
];

const TEST_FILE = /_test\.ts$|\/fixtures\//;
const COMMAND_LINE_FILE = /^testkit\/(cli\.ts$|command\/)/;
/** The list of a directory's public exports, which only the root `mod.ts` imports. */
const EXPORT_LIST = /^src\/\w+\/mod\.ts$/;

const PATHS = globSync(["mod.ts", "{src,testkit}/**/*.ts"]);
const GRAPH = readImportGraph(PATHS);

function getLayerIndex(path) {
  return LAYERS.findIndex((layer) => path.startsWith(`src/${layer}/`));
}

/** Whether the shipped file `importer` may import `target`, a project path or a bare specifier. */
function isImportAllowed(importer, target) {
  if (TEST_FILE.test(target)) return false;
  if (importer === "mod.ts") return EXPORT_LIST.test(target);
  if (EXPORT_LIST.test(target)) return false;
  if (importer.startsWith("testkit/")) {
    if (target.startsWith("node:") || COMMAND_LINE_FILE.test(target)) {
      return COMMAND_LINE_FILE.test(importer);
    }
    return /^(testkit|src\/util|src\/contract)\//.test(target);
  }
  const targetIndex = getLayerIndex(target);
  return targetIndex >= 0 && targetIndex <= getLayerIndex(importer);
}

/** Returns a cycle of `graph` that is reachable from `nodes`, or `undefined` if there is none. */
function findCycle(graph, nodes, stack = [], visited = new Set()) {
  for (const node of nodes) {
    if (stack.includes(node)) return [...stack.slice(stack.indexOf(node)), node];
    if (visited.has(node)) continue;
    visited.add(node);
    const cycle = findCycle(graph, graph.get(node) ?? [], [...stack, node], visited);
    if (cycle) return cycle;
  }
}

describe("src and testkit", () => {
  it("have no import cycle", () => assert.equal(findCycle(GRAPH, PATHS), undefined));

  it("import only what their layer may use", () => {
    const violations = PATHS.filter((path) => !TEST_FILE.test(path)).flatMap((path) =>
      GRAPH.get(path).filter((target) => !isImportAllowed(path, target))
        .map((target) => `${path} imports ${target}`)
    );
    assert.deepEqual(violations, []);
  });
});

it("readImportGraph() includes value imports and type imports", () => {
  assert.ok(GRAPH.get("src/sync/mod.ts").includes("src/sync/sync_pool.ts"));
  assert.ok(GRAPH.get("src/contract/mod.ts").includes("src/contract/pool.ts"));
});

it("findCycle() returns the nodes of a cycle", () => {
  const graph = new Map(Object.entries({ a: ["b"], b: ["d", "c"], c: ["b"], d: [] }));
  assert.deepEqual(findCycle(graph, ["a"]), ["b", "c", "b"]);
});

describe("isImportAllowed()", () => {
  for (
    const [importer, target, expected] of [
      ["src/contract/a.ts", "src/generic/a.ts", false],
      ["src/generic/nested/a.ts", "src/decorators/a.ts", false],
      ["src/integrations/a.ts", "mod.ts", false],
      ["src/integrations/a.ts", "src/generic/mod.ts", false],
      ["src/generic/a.ts", "src/generic/a_test.ts", false],
      ["src/generic/a.ts", "node:events", false],
      ["src/generic/a.ts", "tarn", false],
      ["src/unlisted/a.ts", "src/contract/a.ts", false],
      ["mod.ts", "testkit/a.ts", false],
      ["testkit/a.ts", "src/generic/a.ts", false],
      ["testkit/a.ts", "testkit/fixtures/a.ts", false],
      ["testkit/a.ts", "node:url", false],
      ["testkit/a.ts", "testkit/command/a.ts", false],
      ["src/generic/a.ts", "src/generic/nested/b.ts", true],
      ["src/generic/a.ts", "src/contract/a.ts", true],
      ["testkit/a.ts", "src/contract/a.ts", true],
      ["testkit/cli.ts", "node:util", true],
    ]
  ) {
    it(`returns ${expected} if ${importer} imports ${target}`, () => {
      assert.equal(isImportAllowed(importer, target), expected);
    });
  }
});
