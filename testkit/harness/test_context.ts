import { systemClock } from "../../src/contract/clock.ts";
import { type HookCall, ScriptedFactory } from "../scripted_factory.ts";
import { DEFAULT_SIZE, fillLimits, type Limits, toConfig } from "./config.ts";
import { FactoryProxy, OPTIONAL_HOOKS } from "./factory_proxy.ts";
import { type Feature, isSync, type ResolvedAdapter } from "./features.ts";
import { InvariantChecker } from "./invariant_checker.ts";
import { PoolClient } from "./pool_client.ts";
import { validatePoolMembers } from "./pool_members.ts";
import { Sandbox } from "./sandbox.ts";
import {
  AFTER_DESTROY,
  appendFactoryHint,
  BUSY_LOOP,
  getSourceLocation,
  HANG,
  normalizeMessage,
  quoteError,
  RuleFailure,
  RuleSkip,
  SETUP_FAILED,
  SHARED_STATE,
  SharedStateError,
  type TestResult,
  truncateTrace,
} from "./test_result.ts";
import { Time } from "./time.ts";

interface TestContextOptions {
  /** The real time for which a pool can be inactive before it counts as hung, in milliseconds. */
  readonly hangTimeout: number;
  /** The time limit to configure for a pool on real timers, in milliseconds. */
  readonly timeLimit?: number;
  /** Whether to fake the global timers and clocks. */
  readonly useFakeTime?: boolean;
}

/** The maximum virtual time of one wait: longer than a backoff, but shorter than a hook timeout. */
const MAX_ADVANCE_MS = { normal: 120_000, withHeldHook: 1000 };

/** The longest real timer for which virtual time waits. */
const MAX_REAL_TIMER_MS = 250;

/** The assumed lower bound of a pool's own hook timeout. */
const MIN_HOOK_TIMEOUT_MS = 900;

/** The time limit for a pool on virtual time, and the default for a pool on real timers. */
const TIME_LIMIT_MS = { virtual: 1000, real: 100 };

/** Multiplies the busy-loop thresholds in a rule that generates high load. */
const LOAD_MULTIPLIER = 20;

/** The maximum number of trace lines in a result. */
const MAX_TRACE_LINES = 60;

/** One run of a scenario: a new pool, and the components that observe it. */
export class TestContext {
  readonly factory: ScriptedFactory;
  readonly checker: InvariantChecker;
  readonly time: Time;
  readonly factoryProxy: FactoryProxy;
  /** The duration to use for `maxWait` and the other time limits. */
  readonly timeLimit: number;
  readonly hangTimeout: number;

  /** The message of the result if the rule passes. */
  passMessage: string | undefined;

  readonly #adapter: ResolvedAdapter;
  readonly #sandbox: Sandbox;
  readonly #settleDelay: number;
  #client: PoolClient | undefined;
  /** Whether a wait has reached `hangTimeout`. */
  #hasHung = false;
  /** Whether the rule failed during its setup. */
  #isSetupFailure = false;

  private constructor(adapter: ResolvedAdapter, options: TestContextOptions, settleDelay = 1) {
    const { hangTimeout, timeLimit: limit = TIME_LIMIT_MS.real, useFakeTime } = options;
    this.#adapter = adapter;
    this.hangTimeout = hangTimeout;
    this.#settleDelay = settleDelay;
    const source = useFakeTime ? "fake" : this.has("clock") ? "clock" : "real";
    this.timeLimit = source === "real" ? limit : TIME_LIMIT_MS.virtual;
    this.checker = new InvariantChecker(() => this.time.now, adapter.features);
    this.factory = new ScriptedFactory({ onCall: (call) => this.checker.onCall(call) });
    this.factoryProxy = new FactoryProxy(this.factory, this.checker);
    this.#sandbox = new Sandbox({
      owns: (error) => this.factory.calls.some((call) => call.error && call.error === error),
      onUncaughtError: (kind, error) =>
        this.checker.reportViolation(
          `The pool caused ${kind}: ${quoteError(error)}`,
          normalizeMessage(quoteError(error)),
        ),
      onBusyLoop: () =>
        this.checker.reportViolation(
          "The pool runs a microtask loop that blocks timers and I/O",
          BUSY_LOOP,
        ),
    });
    this.time = new Time(this.#sandbox, {
      source,
      settleDelay,
      onBusyLoop: () =>
        this.checker.reportViolation(
          "The pool sets zero-delay timers in a loop",
          BUSY_LOOP,
        ),
    });
  }

  /** Runs `scenario` on a new pool. A failure that timing could explain must occur twice. */
  static async run(
    adapter: ResolvedAdapter,
    options: TestContextOptions,
    scenario: (context: TestContext) => Promise<void>,
  ): Promise<TestResult> {
    const context = new TestContext(adapter, options);
    const result = await context.#execute(scenario);
    if (result.status !== "failed") return result;
    if (context.#mayHaveTimedOutHook) return TestContext.#retryLongHold(adapter, options, scenario);
    // Retry with longer delays, for a pool that reacts a few tasks late. A scenario with a real
    // time limit cannot be slowed.
    const settleDelay = Math.min(Math.floor(options.hangTimeout / 60), MAX_REAL_TIMER_MS);
    const isFinal = context.#hasHung || context.checker.violation !== undefined;
    if (isFinal || settleDelay <= 1 || options.timeLimit !== undefined) return result;
    const { status } = await new TestContext(adapter, options, settleDelay).#execute(scenario);
    return status === "passed" ? { status } : result;
  }

  /** Repeats a failed run in which a slow machine can have caused a hook timeout in the pool. */
  static async #retryLongHold(
    adapter: ResolvedAdapter,
    options: TestContextOptions,
    scenario: (context: TestContext) => Promise<void>,
  ): Promise<TestResult> {
    const retry = new TestContext(adapter, options);
    const result = await retry.#execute(scenario);
    const isStillSlow = retry.#mayHaveTimedOutHook && retry.time.totalLag > MIN_HOOK_TIMEOUT_MS;
    if (result.status !== "failed" || !isStillSlow || options.timeLimit !== undefined) {
      return result;
    }
    // On fake time, the pool's hook timeout does not depend on the speed of the machine.
    const { status } = await new TestContext(adapter, { ...options, useFakeTime: true }).#execute(
      scenario,
    );
    return status === "passed" ? { status } : result;
  }

  get #mayHaveTimedOutHook(): boolean {
    return !this.time.isVirtual && this.checker.longestHold > MIN_HOOK_TIMEOUT_MS;
  }

  async #execute(scenario: (context: TestContext) => Promise<void>): Promise<TestResult> {
    try {
      await scenario(this);
      await this.settle();
      return { status: "passed", ...this.passMessage && { message: this.passMessage } };
    } catch (error) {
      if (error instanceof RuleSkip) return { status: "skipped", message: error.message };
      if (!(error instanceof RuleFailure)) throw error;
      const { message, symptom } = this.checker.violation ?? error;
      if (symptom === SHARED_STATE) throw new SharedStateError();
      const endsWithDestroy = this.factory.calls.at(-1)?.hook === "destroy" &&
        !this.#client?.closing;
      if (symptom === HANG && endsWithDestroy) this.checker.addCondition(AFTER_DESTROY);
      return {
        status: "failed",
        message: appendFactoryHint(message),
        trace: truncateTrace(this.checker.trace, MAX_TRACE_LINES),
        cause: {
          symptom,
          conditions: [...this.checker.conditions],
          hookAtClose: this.checker.hookAtClose,
          isSetupFailure: this.#isSetupFailure,
        },
      };
    } finally {
      await this.#cleanUp();
    }
  }

  get pool(): PoolClient {
    return this.#client!;
  }

  /** The number of concurrent leases of one key that the pool must grant. */
  get size(): number {
    const { perKey, total } = this.checker.sizeLimits;
    return Math.min(perKey, total, DEFAULT_SIZE);
  }

  get features(): ReadonlySet<Feature> {
    return this.#adapter.features;
  }

  has(feature: Feature): boolean {
    return this.features.has(feature);
  }

  /** Raises the busy-loop thresholds, for a rule whose load justifies much work in one turn. */
  allowHighLoad(): void {
    this.factoryProxy.limitMultiplier =
      this.#sandbox.limitMultiplier =
      this.time.limitMultiplier =
        LOAD_MULTIPLIER;
  }

  /** Drops the history that a report would omit. Retaining it dominates the cost of a long run. */
  pruneHistory(): void {
    const { trace } = this.checker;
    trace.splice(0, Infinity, ...truncateTrace(trace, 2 * MAX_TRACE_LINES));
    (this.factory.calls as HookCall[]).splice(0, Infinity, ...this.factory.held());
    this.pool.pruneEndedCalls();
  }

  /** Runs the setup `steps` of a rule. A failure in them can be attributed to another rule. */
  async runSetup<R>(steps: () => Promise<R>): Promise<R> {
    try {
      return await steps();
    } catch (error) {
      this.#isSetupFailure = !(error instanceof RuleFailure && error.symptom === SETUP_FAILED);
      throw error;
    }
  }

  /** Creates the pool. The `limits` that it does not support are omitted. */
  async open(limits: Limits = {}): Promise<void> {
    const { features, extras = [] } = this.#adapter;
    const filled = fillLimits(limits, features);
    const { maxTotal: perKey = Infinity, maxTotalOverKeys: total = Infinity } = filled;
    this.checker.sizeLimits = { perKey, total };
    this.checker.minIdle = Math.max(filled.minIdle ?? 0, filled.minTotal ?? 0);
    if (limits.maxWait !== undefined) {
      this.checker.interrupted = true;
      // A borrow's deadline starts before its hooks do.
      this.checker.hookTimeout = limits.maxWait / 2;
    }
    for (const name of Object.keys(limits)) {
      if (!name.startsWith("maxTotal") && this.has(name as Feature)) {
        this.checker.addCondition(name);
      }
    }
    const tracedOptions = Object.entries(toConfig({ maxTotal: perKey, ...limits }, features));
    this.checker.appendTrace(
      `new pool${tracedOptions.map(([name, value]) => `, ${name} ${value}`).join("")}`,
    );

    const keyed = this.has("keyed");
    const stubHooks = OPTIONAL_HOOKS.filter((hook) => extras.includes(hook))
      .map((hook) => [hook, () => isSync(features, hook) || Promise.resolve(true)]);
    const createFactory = (key?: string) => ({
      ...Object.fromEntries(stubHooks),
      ...this.factoryProxy.createFactory(features, key),
    });
    const provided = new Set([...features, ...extras]);
    const clock = this.has("clock") ? this.time.clock : systemClock;
    const config = toConfig({ ...fillLimits(filled, provided), clock }, provided);
    const pool = await this.#createPool(() =>
      this.#adapter.create(keyed ? createFactory : createFactory(), config)
    );
    validatePoolMembers(pool, features);
    const { checker, factoryProxy } = this;
    this.#client = new PoolClient(pool, {
      features,
      checker,
      factoryProxy,
      sandbox: this.#sandbox,
    });
  }

  /**
   * Waits for the adapter's `create`. If that awaits a first object, a scripted hook can block it.
   */
  async #createPool(create: () => unknown): Promise<unknown> {
    let outcome: { pool: unknown } | { error: unknown } | undefined;
    new Promise((resolve) => resolve(this.#sandbox.run(create)))
      .then((pool) => outcome = { pool }, (error) => outcome = { error });
    // Wait only one microtask for a synchronous adapter, so that a borrow can race the pool's
    // start.
    await Promise.resolve();
    const isHookBlocked = () => this.checker.failureCount + this.checker.numHeld > 0;
    await this.waitUntil(
      () => outcome ?? isHookBlocked(),
      () => new RuleFailure("The adapter's create never finished", SETUP_FAILED),
    );
    for (let waited = 0; outcome === undefined && waited < MAX_REAL_TIMER_MS; waited += 10) {
      await this.time.sleep(10);
      await this.settle();
    }
    if (outcome !== undefined && "pool" in outcome) return outcome.pool;
    if (isHookBlocked()) {
      throw new RuleSkip("The pool cannot be created while a hook fails or hangs");
    }
    const location = getSourceLocation(outcome!.error);
    if (location !== undefined) this.checker.appendTrace(`  create throws at ${location}`);
    throw new RuleFailure(
      `The adapter's create failed: ${quoteError(outcome!.error)}`,
      SETUP_FAILED,
    );
  }

  /**
   * Runs all pending work. Use it before checking that an event did not occur, where a slow pool
   * can only cause a false pass. To check that an event occurs, use `waitUntil`.
   */
  async settle(): Promise<void> {
    await this.time.pause();
    this.#client?.onSettled();
    this.throwIfViolated();
    // A pool can start to create a replacement just before it calls `destroy`.
    if (this.checker.checkLimits() === undefined) return;
    await this.time.pause();
    this.throwIfViolated();
    const limitFailure = this.checker.checkLimits();
    if (limitFailure !== undefined) throw limitFailure;
  }

  async elapse(duration: number): Promise<void> {
    await this.settle();
    this.checker.appendTrace(`${Math.round(duration)} ms elapse`);
    await this.time.elapse(duration);
    await this.settle();
  }

  /**
   * Waits for `condition`, and fails the rule without a retry on timeout. If a slow pool could have
   * taken another valid path, assert the result of `tryWaitUntil` instead.
   */
  async waitUntil(
    condition: () => unknown,
    onTimeout: string | ((duration: string) => string | RuleFailure),
    horizon?: number,
  ): Promise<void> {
    const start = this.time.now;
    if (await this.tryWaitUntil(condition, horizon)) return;
    this.#hasHung = true;
    const failure = typeof onTimeout === "string" ? onTimeout : onTimeout(this.describeWait(start));
    throw typeof failure === "string" ? new RuleFailure(failure) : failure;
  }

  /**
   * Waits for `condition`, and returns whether it became true. Time during which the event loop was
   * blocked does not count towards `hangTimeout`, and each new trace line restarts that timeout.
   */
  async tryWaitUntil(
    condition: () => unknown,
    horizon: number = MAX_ADVANCE_MS.normal,
  ): Promise<boolean> {
    const hangTimeout = this.hangTimeout;
    const start = this.time.now;
    let [inactiveTime, total, traceLength] = [0, 0, 0];
    for (let round = 0; !condition(); round++) {
      if (inactiveTime > hangTimeout || total > 3 * hangTimeout) return false;
      const before = performance.now();
      const maxAdvance = this.checker.numHeld > 0 ? MAX_ADVANCE_MS.withHeldHook : horizon;
      // Virtual time must not advance past a short real timer of the pool.
      const awaitsRealTimer = inactiveTime < Math.min(MAX_REAL_TIMER_MS, hangTimeout / 2) &&
        this.#hasShortRealTimer();
      if (
        round > 1 && (awaitsRealTimer || !await this.#skipIdlePeriod(start + maxAdvance, condition))
      ) {
        await this.time.sleep(Math.min(round, 20));
      }
      await this.settle();
      const spent = Math.min(performance.now() - before, 30 + this.#settleDelay);
      total += spent;
      inactiveTime = traceLength === this.checker.trace.length ? inactiveTime + spent : 0;
      traceLength = this.checker.trace.length;
    }
    this.throwIfViolated();
    return true;
  }

  /** Describes the minimum duration of a wait that began at `start` and timed out. */
  describeWait(start: number): string {
    const seconds = this.time.isVirtual ? Math.floor((this.time.now - start) / 1000) : 0;
    return seconds * 1000 > this.hangTimeout
      ? `within ${seconds} s`
      : `within ${this.hangTimeout} ms`;
  }

  #hasShortRealTimer(): boolean {
    return this.#sandbox.timers.some(({ delay }) => delay < MAX_REAL_TIMER_MS);
  }

  /** Fires virtual timers until one has an effect. Returns whether any was due by `horizon`. */
  async #skipIdlePeriod(horizon: number, condition: () => unknown): Promise<boolean> {
    const traceLength = this.checker.trace.length;
    let fired = 0;
    while (fired < 100 && await this.time.advanceToNextTimer(horizon)) {
      fired++;
      if (this.checker.trace.length > traceLength || condition()) break;
      if (this.#hasShortRealTimer()) break;
    }
    return fired > 0;
  }

  throwIfViolated(): void {
    if (this.checker.violation !== undefined) throw this.checker.violation;
  }

  /** Closes the pool without checking the outcome, then disables its factory and its sandbox. */
  async #cleanUp(): Promise<void> {
    this.checker.removeObservers();
    this.factory.release();
    const pool = this.#client;
    for (let round = 0; pool !== undefined && round < 20; round++) {
      for (const lease of pool.leases) pool.return(lease);
      const closing = this.has("close") ? pool.closing ?? pool.close() : undefined;
      await this.time.pause();
      if (closing?.state !== "pending" && pool.leases.length === 0) break;
    }
    this.factoryProxy.disable();
    await this.time.pause();
    this.#sandbox.close();
  }
}
