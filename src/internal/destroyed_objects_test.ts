import assert from "node:assert/strict";
import { it } from "node:test";
import { DestroyedObjects } from "./destroyed_objects.ts";

it("DestroyedObjects remembers every object, however many follow it", () => {
  const destroyed = new DestroyedObjects();
  const objects = Array.from({ length: 20_000 }, () => ({}));
  objects.forEach((object, index) => destroyed.add(object, objects.length - index));
  assert.ok(objects.every((object) => destroyed.has(object)));
  assert.deepEqual([{}, null, 0].map((value) => destroyed.has(value)), [false, false, true]);
});
