import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { LinkedList } from "./linked_list.ts";

const createNode = (id) => ({ id, previous: undefined, next: undefined });

function toReversedArray(list) {
  const nodes = [];
  for (let current = list.last; current !== undefined; current = current.previous) {
    nodes.push(current);
  }
  return nodes;
}

describe("LinkedList", () => {
  it("matches an array through random pushes and removals, including removals of absent nodes", () => {
    const [list, nodes] = [new LinkedList(), [0, 1, 2, 3].map(createNode)];
    const getIds = (some) => some.map(({ id }) => id);
    let model = [];
    let state = 1;
    const getRandomIndex = (count) => (state = state * 48271 % 0x7fffffff) % count;
    for (let step = 0; step < 1000; step++) {
      const chosen = nodes[getRandomIndex(nodes.length)];
      if (getRandomIndex(2) === 0 && !model.includes(chosen.id)) {
        list.push(chosen);
        model.push(chosen.id);
      } else {
        list.remove(chosen);
        model = model.filter((id) => id !== chosen.id);
      }
      assert.deepEqual(
        [getIds(list.toArray()), getIds(toReversedArray(list)), list.size],
        [model, model.toReversed(), model.length],
      );
    }
  });

  it("clears the links of a removed node", () => {
    const [list, nodes] = [new LinkedList(), [0, 1, 2].map(createNode)];
    for (const member of nodes) list.push(member);
    list.remove(nodes[1]);
    assert.deepEqual(nodes[1], createNode(1));
  });
});
