import assert from "node:assert/strict";
import { describe, it } from "node:test";
import {
  DefaultPooledObject,
  GenericKeyedObjectPool,
  GenericObjectPool,
  sharedLimitFactory,
  SoftReferenceObjectPool,
  StackObjectPool,
  synchronizedPooledFactory,
} from "../../mod.ts";
import { RecordingFactory, throwFailure } from "../../tests/fixtures/pools.ts";
import { destroyObject, needsDestroy, validateFactory } from "./factory.ts";

const noop = () => {};
const create = () => ({});
const createPermit = () => ({ isAcquired: true, acquire: async () => {}, release: async () => {} });

function assertRefused(factory, message) {
  assert.throws(() => validateFactory("act", factory), { name: "TypeError", message });
}

function assertAccepted(factory, poolOptions) {
  assert.doesNotThrow(() => validateFactory("act", factory, poolOptions));
}

/** An instance of a class that inherits a method called `name`. */
function createClassFactory(name) {
  class Base {
    [name]() {}
  }
  return new class extends Base {
    create = create;
  }();
}

describe("validateFactory()", () => {
  it("accepts hooks that are inherited, static or undefined", () => {
    assertAccepted(new RecordingFactory());
    assertAccepted({ create, validate: undefined });
    assertAccepted(
      class {
        static create() {}
      },
    );
  });

  it("names a hook that is missing or is not a function", () => {
    assertRefused(null, /'factory' must be/);
    assertRefused(() => ({}), /'factory' must be an object with a 'create' method/);
    assertRefused({ create: undefined }, /'factory.create' must be a function/);
    assertRefused({ create, validate: true }, /'factory.validate' must be a function/);
  });

  it("refuses a misspelt hook, in a class too", () => {
    const misspellings = {
      destroy: ["destroyObject", "destory", "onDestroy"],
      validate: ["validateObject", "validator"],
      activate: ["activateObject"],
      passivate: ["passivateObject"],
    };
    for (const [hook, names] of Object.entries(misspellings)) {
      for (const name of names) {
        const message = new RegExp(`rename '${name}' to '${hook}'`);
        assertRefused({ create, [name]: noop }, message);
        assertRefused(createClassFactory(name), message);
      }
    }
  });

  it("refuses another library's name for a hook, except in a class or beside that hook", () => {
    const hooks = {
      close: "destroy",
      dispose: "destroy",
      cleanup: "destroy",
      teardown: "destroy",
      isValid: "validate",
      reset: "passivate",
    };
    for (const [name, hook] of Object.entries(hooks)) {
      const message = new RegExp(`rename '${name}' to '${hook}'`);
      assertRefused({ create, [name]: noop }, message);
      assertRefused({ __proto__: null, create, [name]: noop }, message);
      assertAccepted(createClassFactory(name));
      assertAccepted({ create, [name]: noop, [hook]: noop });
    }
  });

  it("refuses every option of the generic pools", () => {
    const pools = [new GenericObjectPool({ create }), new GenericKeyedObjectPool(noop)];
    for (const name of new Set(["max", ...pools.flatMap(({ options }) => Object.keys(options))])) {
      if (name === "name" || name === "clock") continue;
      assertRefused({ create, [name]: 1 }, new RegExp(`move '${name}'`));
    }
  });

  it("accepts the members that a factory has for its own use", () => {
    class Factory {
      maxUses = 3;
      create = create;
      validateId() {}
      get destroyed() {
        throw new Error("Not connected");
      }
    }
    assertAccepted(new Factory());
    assertAccepted({ create, name: "db", maxRetries: 3, activated: 0, invalidate: noop });
    assertAccepted({ create, maxTotal: 2 }, { maxTotal: 2 });
  });
});

describe("destroyObject()", () => {
  const destroy = (factory, object) =>
    destroyObject(factory, new DefaultPooledObject(object), "evicted");

  function getId() {
    return this.id;
  }

  it("calls the hook as a method, and no method of the object", () => {
    const factory = new RecordingFactory();
    destroy(factory, { id: 7, [Symbol.dispose]: throwFailure, close: throwFailure });
    assert.deepEqual(factory.takeCalls(), ["destroy 7 evicted"]);
  });

  it("without a hook calls only the first method that the object has", () => {
    const names = "close terminate kill end destroy dispose disconnect quit".split(" ");
    const methods = [Symbol.asyncDispose, Symbol.dispose, ...names];
    methods.forEach((method, id) => {
      const laterMethods = methods.slice(id + 1).map((name) => [name, throwFailure]);
      const object = { id, __proto__: { [method]: getId, ...Object.fromEntries(laterMethods) } };
      assert.deepEqual([destroy({ create }, object), needsDestroy({ create }, object)], [id, true]);
    });
  });

  it("does nothing for a primitive, or for a member that is not a method", () => {
    for (const object of [0, { end: 5 }]) {
      assert.equal(destroy({ create }, object), undefined);
      assert.equal(needsDestroy({ create }, object), false);
    }
  });

  it("calls only a disposal method for a pool with no factory", () => {
    assert.equal(destroy(undefined, { close: throwFailure }), undefined);
    assert.equal(destroy(undefined, { id: 1, [Symbol.dispose]: getId }), 1);
  });
});

const POOLS = {
  "a generic pool": (factory) => new GenericObjectPool(factory),
  "a keyed pool": (factory) => new GenericKeyedObjectPool(() => factory),
  "a stack pool": (factory) => new StackObjectPool(factory),
  "a stack pool's new factory": (factory) => Object.assign(new StackObjectPool(), { factory }),
  "a soft pool": (factory) => new SoftReferenceObjectPool(factory),
  "a synchronized factory": (factory) => new GenericObjectPool(synchronizedPooledFactory(factory)),
  "a shared limit": (factory) => new GenericObjectPool(sharedLimitFactory(factory, createPermit)),
};

for (const [name, createPool] of Object.entries(POOLS)) {
  describe(`The factory of ${name}`, () => {
    async function countTerminations(hooks) {
      let count = 0;
      const pool = createPool({ create: () => ({ terminate: () => count++ }), ...hooks });
      await pool.addObject("key");
      await pool.close();
      return count;
    }

    it("has its objects terminated if it has no 'destroy' hook", async () => {
      assert.equal(await countTerminations({}), 1);
    });

    it("opts out of that with an empty 'destroy' hook", async () => {
      assert.equal(await countTerminations({ destroy: noop }), 0);
    });

    it("is refused with one error that names every ignored member", async () => {
      const factory = { create: assert.fail, reset: noop, maxTotal: 2 };
      // A keyed pool first sees a factory when its key is used.
      await assert.rejects(async () => await createPool(factory).addObject("secret"), {
        name: "TypeError",
        message: /^(?!.*secret).*rename 'reset' to 'passivate'.* move 'maxTotal'/,
      });
    });
  });
}
