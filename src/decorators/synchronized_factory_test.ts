import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { DefaultPooledObject } from "../contract/default_pooled_object.ts";
import {
  FAILURE,
  flushMicrotasks,
  RecordingFactory,
  throwFailure,
  trackPromise,
} from "../../tests/fixtures/pools.ts";
import {
  synchronizedKeyedPooledFactory,
  synchronizedPooledFactory,
} from "./synchronized_factory.ts";

const HOOKS = ["create", "activate", "validate", "passivate", "destroy"];

function createContext(signal = new AbortController().signal) {
  return { signal };
}

describe("A synchronized factory", () => {
  it("runs one hook at a time, in order, with its arguments and result", async () => {
    const inner = new RecordingFactory();
    const factory = synchronizedPooledFactory(inner);
    const gates = HOOKS.map((hook) => inner.gate(hook));
    const results = HOOKS.map((hook) =>
      factory[hook](hook === "create" ? createContext() : { id: 7 }, undefined, "evicted")
    );
    for (const call of ["create", "activate 7", "validate 7", "passivate 7", "destroy 7 evicted"]) {
      await flushMicrotasks();
      assert.deepEqual(inner.takeCalls(), [call]);
      gates.shift().resolve();
    }
    assert.deepEqual(await Promise.all(results), [{ id: 0 }, true, true, true, true]);
  });

  it("releases the lock when a hook throws", async () => {
    const factory = synchronizedPooledFactory({ create: throwFailure, validate: () => false });
    const [created, valid] = [factory.create(createContext()), factory.validate({})];
    await assert.rejects(created, FAILURE);
    assert.equal(await valid, false);
  });

  it("never starts a create whose signal aborts before it has the lock", async () => {
    const [inner, controller] = [new RecordingFactory(), new AbortController()];
    const factory = synchronizedPooledFactory(inner);
    const gate = inner.gate("create");
    const first = factory.create(createContext());
    const second = factory.create(createContext(controller.signal));
    controller.abort(FAILURE);
    await assert.rejects(second, FAILURE);
    await assert.rejects(factory.create(createContext(controller.signal)), FAILURE);
    gate.resolve();
    await first;
    assert.deepEqual(inner.takeCalls(), ["create"]);
  });

  it("adds no optional hook, and runs an object's disposal under the lock", async () => {
    const steps = [];
    const factory = synchronizedPooledFactory({
      create: () => flushMicrotasks().then(() => steps.push("created")),
    });
    assert.deepEqual(Object.keys(factory), ["create", "destroy"]);
    const object = { [Symbol.dispose]: () => steps.push("disposed") };
    factory.create(createContext());
    await factory.destroy(object, new DefaultPooledObject(object), "closed");
    assert.deepEqual(steps, ["created", "disposed"]);
  });

  it("has one lock for all keys", async () => {
    const inner = { a: new RecordingFactory(), b: new RecordingFactory() };
    const factory = synchronizedKeyedPooledFactory((key) => inner[key]);
    const gate = inner.a.gate("create");
    factory("a").create(createContext());
    const other = trackPromise(factory("b").create(createContext()));
    await flushMicrotasks();
    assert.deepEqual(inner.b.takeCalls(), []);
    gate.resolve();
    await flushMicrotasks();
    assert.deepEqual(other.value, { id: 0 });
  });

  it("throws for a value that is not a factory", () => {
    const expectedError = { name: "TypeError", message: /'factory'/ };
    assert.throws(() => synchronizedPooledFactory(null), expectedError);
    assert.throws(() => synchronizedKeyedPooledFactory({ create() {} }), expectedError);
    assert.throws(() => synchronizedKeyedPooledFactory(() => {})("a"), expectedError);
  });
});
