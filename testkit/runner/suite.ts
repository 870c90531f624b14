// Registers the rules as the tests of a test runner.

import { FUNCTION, OBJECT, validateArgument } from "../../src/util/validation.ts";
import { isChecked, isNewFailure, type RuleResult } from "../report.ts";
import { stripControlCharacters } from "../reporters/escape.ts";
import { describeDetection, describeFailure, describeRegressions } from "../reporters/summary.ts";
import type { Rule } from "../rules/support/rule.ts";
import type { CheckOptions } from "./options.ts";
import type { Adapter } from "./resolve_adapter.ts";
import { Run } from "./run.ts";

/** The two functions that node:test, bun:test, `@std/testing/bdd`, Vitest and Jest all have. */
export interface TestRunner {
  /** Defines a group of tests. */
  describe(name: string, body: () => void): unknown;
  /** Defines a test. Its `skip` property is used if it has one. */
  it(name: string, body: () => Promise<void>): unknown;
}

type TestBody = (...args: (RunnerContext | undefined)[]) => Promise<void>;

type DefineTest = (name: string, body: TestBody, timeout: number) => unknown;

/** The argument of a test's body. Bun and Jest pass none. */
interface RunnerContext {
  /** Marks the running test as skipped, in node:test and Vitest. */
  skip?(reason?: string): void;
  /** Runs a subtest in node:test. */
  test?(name: string, options: { skip: boolean }, body: TestBody): Promise<unknown>;
  /** Runs a subtest in `@std/testing/bdd`. */
  step?(definition: { name: string; ignore: boolean; fn: TestBody }): Promise<unknown>;
}

interface Test {
  readonly name: string;
  readonly isSkipped: boolean;
  readonly body: TestBody;
}

/** The test timeout for Bun, Vitest and Jest. The other runners have none, and ignore it. */
const TEST_TIMEOUT_MS = 600_000;

const NOTHING_CHECKED = "Cannot check the pool as every selected rule is skipped or waived";

const IS_BUN = "Bun" in globalThis;
const IS_DENO = "Deno" in globalThis;

/** Marks the running test as skipped. If the runner would show it as passed, prints a warning. */
function skipRunningTest(id: string, reason: string, context: RunnerContext | undefined): void {
  if (IS_DENO || context?.skip === undefined) console.warn(`${id} was not checked: ${reason}`);
  context?.skip?.(reason);
}

/** Runs `tests` inside the running test, as subtests if the runner supports them. */
async function runSubtests(tests: Test[], context: RunnerContext | undefined): Promise<void> {
  const errors = [];
  for (const { name, isSkipped, body } of tests) {
    if (context?.test) await context.test(name, { skip: isSkipped }, body);
    else if (context?.step) await context.step({ name, ignore: isSkipped, fn: body });
    else if (isSkipped) console.warn(`Not checked: ${name}`);
    else errors.push(...await body().then(() => [], (error) => [`${name}: ${error.message}`]));
  }
  if (errors.length > 0) throw new Error(errors.join("\n\n"));
}

/** Creates the tests of one run, and runs its rules on demand. */
class Suite {
  readonly #run: Run;
  readonly #pendingRules: Set<Rule>;
  readonly #results = new Map<string, RuleResult>();
  /**
   * Bun fails the running test for an unhandled rejection, so there each rule runs in its own test
   * until one hangs. Otherwise the first test runs all rules, so that hangs cost one timeout.
   */
  #runsSequentially = IS_BUN;
  #batch: Promise<unknown> | undefined;
  #detection: Promise<void> | undefined;

  constructor(run: Run) {
    this.#run = run;
    this.#pendingRules = new Set(run.rules);
  }

  /** Detects the capabilities once, and prints them with those that will not be checked. */
  detect(): Promise<void> {
    return this.#detection ??= this.#run.detect().then((detection) => {
      const unchecked = this.#run.getUncheckedCapabilities();
      const lines = describeDetection({ ...detection, unchecked });
      if (unchecked.length > 0) lines.push(`Not checked: ${unchecked.join(", ")}`);
      if (lines.length === 0) return;
      console.warn(`${stripControlCharacters(this.#run.name)}: ${lines.join("\n")}`);
    });
  }

  /** @param hasFeatures Whether the capabilities are known, so that skips can be registered. */
  createTests(hasFeatures: boolean): Test[] {
    const tests = this.#run.rules.map((rule): Test => {
      const reason = this.#run.getSkipReason(rule);
      const isSkipped = reason !== undefined && (hasFeatures || reason.status === "waived");
      const suffix = isSkipped ? ` (${reason.status}: ${reason.message})` : "";
      return {
        name: stripControlCharacters(`${rule.id}: ${rule.title}${suffix}`),
        isSkipped,
        // Jest and Bun treat a named parameter as a callback that the test must call.
        body: async (...args) => {
          const result = await this.#getResult(rule);
          if (!isSkipped) this.#reportResult(result, args[0]);
        },
      };
    });
    if (this.#run.baseline.capabilities !== undefined) {
      const name = "The pool has the capabilities of the baseline";
      tests.push({ name, isSkipped: false, body: () => this.#assertNoRegression() });
    }
    if (tests.slice(0, this.#run.rules.length).every(({ isSkipped }) => isSkipped)) {
      const body = () => Promise.reject(new Error(NOTHING_CHECKED));
      tests.push({ name: "At least one rule is checked", isSkipped: false, body });
    }
    return tests;
  }

  async #getResult(rule: Rule): Promise<RuleResult> {
    await this.detect();
    if (this.#runsSequentially) {
      const start = performance.now();
      await this.#runRules([rule]);
      const hasHung = performance.now() - start >= this.#run.settings.hangTimeout;
      if (hasHung && isNewFailure(this.#results.get(rule.id)!)) this.#runsSequentially = false;
    } else if (!this.#results.has(rule.id)) {
      await (this.#batch ??= this.#runRules([...this.#pendingRules]));
    }
    return this.#results.get(rule.id)!;
  }

  async #runRules(rules: Rule[]): Promise<void> {
    for (const rule of rules) this.#pendingRules.delete(rule);
    for (const result of await this.#run.runRules(rules)) this.#results.set(result.id, result);
  }

  /** Throws for a new failed `must`. Reports any other result as a warning or a skip. */
  #reportResult(result: RuleResult, context: RunnerContext | undefined): void {
    const { id, status, sameAs, baseline } = result;
    const message = stripControlCharacters(result.message ?? "");
    if (baseline === "fixed") console.warn(`${id} now passes: remove it from the baseline`);
    if (status === "passed") return;
    if (baseline === "known") return skipRunningTest(id, "The baseline lists it", context);
    if (status !== "failed") {
      if (this.#hasCheckedNothing) throw new Error(`${NOTHING_CHECKED}. ${id}: ${message}`);
      return skipRunningTest(id, message, context);
    }
    const { seed, runs } = this.#run.settings;
    const replay = `the options { only: ["${id}"], seed: ${seed}, runs: ${runs} }`;
    const lines = sameAs ? [message, `Same cause as ${sameAs}`] : describeFailure(result, replay);
    if (isNewFailure(result)) throw new Error(lines.join("\n"));
    if (!sameAs) console.warn(`Warning for ${id} (should): ${lines.join("\n")}`);
  }

  /** Whether every rule has been skipped, or is known to be skipped. */
  get #hasCheckedNothing(): boolean {
    return !this.#results.values().some(isChecked) &&
      this.#pendingRules.values().every((rule) => this.#run.getSkipReason(rule) !== undefined);
  }

  async #assertNoRegression(): Promise<void> {
    await this.detect();
    const lines = describeRegressions(this.#run.compareCapabilities());
    if (lines.length > 0) throw new Error(lines.join("\n"));
  }
}

/** Defines a group with a test for each selected rule. */
export function defineSuite(
  adapter: Adapter,
  keyed: boolean,
  options: TestRunner & CheckOptions,
): void {
  validateArgument("define the tests", "options", options, OBJECT);
  const { describe, it, ...checkOptions } = options;
  validateArgument("define the tests", "describe", describe, FUNCTION);
  validateArgument("define the tests", "it", it, FUNCTION);
  const run = new Run(adapter, keyed, checkOptions);
  const suite = new Suite(run);
  const defineTest: DefineTest = it;
  const defineSkippedTest = (it as { skip?: DefineTest }).skip?.bind(it) ?? defineTest;

  function registerTests(hasFeatures: boolean): void {
    for (const { name, isSkipped, body } of suite.createTests(hasFeatures)) {
      (isSkipped ? defineSkippedTest : defineTest)(name, body, TEST_TIMEOUT_MS);
    }
  }

  // bun:test and `deno test` show a skip only if it is known when the test is registered, which is
  // after detection. Bun awaits the body of a group. Deno does not, but it has subtests.
  describe(`${stripControlCharacters(run.name)} conformance`, () => {
    if (run.isDeclared || !IS_BUN && !IS_DENO) return registerTests(run.isDeclared);
    if (IS_BUN) return suite.detect().then(() => registerTests(true));
    defineTest("rules", async (...args) => {
      await suite.detect();
      await runSubtests(suite.createTests(true), args[0]);
    }, TEST_TIMEOUT_MS);
  });
}
