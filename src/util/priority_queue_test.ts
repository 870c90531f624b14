import * as fc from "fast-check";
import assert from "node:assert/strict";
import { it } from "node:test";
import { PriorityQueue, QueueNode } from "./priority_queue.ts";

it("PriorityQueue agrees with a sorted array under random insertion and removal", () => {
  const steps = fc.array(fc.tuple(fc.nat(29), fc.nat(9)), { maxLength: 200, size: "max" });
  const property = fc.property(steps, (steps) => {
    const queue = new PriorityQueue();
    const nodes = Array.from({ length: 30 }, (_, id) => new QueueNode(id));
    const members = new Set();
    steps.forEach(([id, rank], order) => {
      if (rank < 7) queue.setPriority(nodes[id], rank, order);
      else queue.remove(nodes[id]);
      members[rank < 7 ? "add" : "delete"](nodes[id]);
      const sorted = [...members].sort((a, b) => a.rank - b.rank || a.order - b.order);
      assert.equal(queue.size, sorted.length);
      assert.equal(queue.first, sorted[0]);
      if (id % 5 === 0) assert.deepEqual([...queue], sorted);
    });
  });
  fc.assert(property, { seed: 1 });
});

it("PriorityQueue.getPreceding() finds nodes in the list and in the heap", () => {
  const queue = new PriorityQueue();
  const ranks = Array.from({ length: 101 }, (_, index) => index * 37 % 101);
  for (const rank of ranks) queue.setPriority(new QueueNode(), rank, 0);
  for (const rank of ranks) {
    const found = queue.getPreceding({ rank, order: 0 }, Infinity).map((node) => node.rank);
    assert.deepEqual(found.toSorted((a, b) => a - b), [...Array(rank).keys()]);
    assert.equal(queue.getPreceding({ rank, order: 0 }, 10).length, Math.min(rank, 10));
  }
});
