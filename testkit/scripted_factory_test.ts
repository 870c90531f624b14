import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { ScriptedFactory } from "./mod.ts";

describe("ScriptedFactory", () => {
  it("uses the next() outcomes before the always() outcome, and records each call", async () => {
    const factory = new ScriptedFactory();
    const object = await factory.create({ key: "a" });
    assert.deepEqual(object, { id: 1, key: "a" });
    factory.always("validate", "refuse");
    factory.next("validate", "return", "throw");
    factory.next("validate", "reject");
    assert.equal(factory.validate(object), true);
    assert.throws(() => factory.validate(object), /validate failed/);
    await assert.rejects(factory.validate(object), /validate failed/);
    assert.equal(await factory.validate(object), false);
    const outcomes = factory.calls.map(({ outcome }) => outcome);
    assert.deepEqual(outcomes, ["resolve", "return", "throw", "reject", "refuse"]);
  });

  it("holds a call until the first settle() or release()", async () => {
    const reported = [];
    const factory = new ScriptedFactory({ onCall: ({ outcome }) => reported.push(outcome) });
    factory.always("create", "hold");
    const [first, second] = [factory.create(), factory.create()];
    const [call] = factory.held("create");
    assert.deepEqual(factory.held("destroy"), []);
    call.settle("refuse");
    call.settle();
    await assert.rejects(first, (error) => error === call.error);
    factory.release();
    assert.deepEqual([(await second).id, (await factory.create()).id], [1, 2]);
    assert.deepEqual(reported, ["hold", "hold", "reject", "resolve", "resolve"]);
  });

  it("throws for an unknown hook or outcome", () => {
    const factory = new ScriptedFactory();
    assert.throws(() => factory.next("make", "hold"), /'hook' must be one of create/);
    assert.throws(() => factory.always("create", "hang"), /'outcome' must be one of resolve/);
  });
});
