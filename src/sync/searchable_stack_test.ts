import assert from "node:assert/strict";
import { it } from "node:test";
import { SearchableStack } from "./searchable_stack.ts";

it("SearchableStack.has() finds only the present items as they change index", () => {
  const items = Array.from({ length: 40 }, (_, index) => index % 2 === 0 ? { index } : index);
  const stack = new SearchableStack();
  function assertContains(expected) {
    assert.deepEqual(new Set(items.filter((item) => stack.has(item))), new Set(expected));
  }
  for (const order of [items, items.toReversed(), items]) {
    for (const [index, item] of order.entries()) {
      stack.push(item);
      assertContains(order.slice(0, index + 1));
    }
    while (stack.size > 30) {
      stack.pop();
      assertContains(order.slice(0, stack.size));
    }
    assert.deepEqual(stack.removeAll(), order.slice(0, 30));
    assertContains([]);
  }
});
