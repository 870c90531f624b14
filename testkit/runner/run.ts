import { validateOptions } from "../../src/util/validation.ts";
import { detectFeatures, detectUndeclared } from "../detection/detect.ts";
import { assertIsolated } from "../detection/isolation.ts";
import { awaitAll } from "../harness/await_all.ts";
import {
  ACTION,
  type Feature,
  getCapabilityName,
  OPTIONAL_GUARANTEES,
  REMOVED_BY,
  type ResolvedAdapter,
  toCapabilities,
} from "../harness/features.ts";
import { DECLARED_DESIGN_PREFIX, PROGRAMMING_ERROR, SETUP_FAILED } from "../harness/test_result.ts";
import { isChecked, isNewFailure, type Report, type RuleResult } from "../report.ts";
import { formatNeed, type Need, type Rule, type Settings } from "../rules/support/rule.ts";
import { addAdvice } from "./advice.ts";
import {
  type Baseline,
  compareCapabilities,
  compareResult,
  EMPTY_BASELINE,
  readBaseline,
} from "./baseline.ts";
import { attributeFailures, BASIC_RULES, getGroup, type RawResult } from "./findings.ts";
import {
  CHECK_OPTIONS,
  type CheckOptions,
  OPTION_ALIASES,
  resolveWaivers,
  selectRules,
} from "./options.ts";
import { type Adapter, resolveAdapter } from "./resolve_adapter.ts";

/** The part of a report that detection produces. */
export type Detection = Pick<Report, "found" | "undeclared">;

/** Called when the rules start and after each one ends, with the rules that are still running. */
export type ProgressListener = (running: ReadonlySet<Rule>, total: number) => void;

function getUnmetNeeds({ needs }: Rule, features: ReadonlySet<Feature>): Need[] {
  return needs.filter((need) => ![need].flat().some((feature) => features.has(feature)));
}

/** One run of the kit: a validated adapter and options, and the results so far. */
export class Run {
  readonly name: string;
  readonly rules: readonly Rule[];
  readonly settings: Settings;
  readonly baseline: Baseline;
  /** Whether the adapter has `capabilities`. If not, the kit detects them. */
  readonly isDeclared: boolean;
  readonly #waivers: ReadonlyMap<string, string>;
  readonly #onResult: CheckOptions["onResult"];
  /** The results so far. A test runner can request the rules one at a time. */
  readonly #rawResults: RawResult[] = [];
  /** The detected optional guarantees for which a `must` has failed. */
  readonly #partialGuarantees = new Set<Feature>();
  #adapter: ResolvedAdapter;
  #isolationCheck: Promise<void> | undefined;
  #detection: Promise<Detection> | undefined;

  constructor(adapter: Adapter, keyed: boolean, options: CheckOptions = {}) {
    this.#adapter = resolveAdapter(adapter, keyed);
    validateOptions(ACTION, options, { validators: CHECK_OPTIONS, aliases: OPTION_ALIASES });
    const { seed = 1, runs = 50, patience: hangTimeout = 3000, only, baseline } = options;
    this.name = adapter.name;
    this.isDeclared = adapter.capabilities !== undefined;
    this.#waivers = resolveWaivers(keyed, { ...adapter.waive, ...options.waive });
    this.rules = selectRules(keyed, only);
    this.settings = { seed, runs, hangTimeout };
    this.baseline = baseline === undefined ? EMPTY_BASELINE : readBaseline(baseline);
    this.#onResult = options.onResult;
    // A run of selected rules shows the reason for each skip, so it needs no probes.
    if (this.isDeclared && only !== undefined) {
      this.#isolationCheck = Promise.resolve();
      this.#detection = Promise.resolve({});
    }
  }

  /** A failure that shows a defect in the adapter, which makes the other results meaningless. */
  get adapterFailure(): RuleResult | undefined {
    const checked = this.#rawResults.filter(isChecked);
    if (checked.every(({ cause }) => cause?.symptom === SETUP_FAILED)) return checked[0];
    // A programming error in the simplest use of a method is in the adapter's mapping.
    return checked.find(({ id, cause }) =>
      BASIC_RULES.includes(id) && cause?.conditions.includes(PROGRAMMING_ERROR)
    );
  }

  /** Detects the pool's capabilities. Later calls return the same promise. */
  detect(): Promise<Detection> {
    return this.#detection ??= this.#checkIsolation()
      .then(() => this.isDeclared ? this.#detectUndeclared() : this.#detectAll());
  }

  /** Returns why `rule` does not run. Without `capabilities`, only a waiver precedes `detect`. */
  getSkipReason(rule: Rule): Pick<RuleResult, "status" | "message"> | undefined {
    const waiver = this.#waivers.get(rule.id) ?? this.#waivers.get(getGroup(rule.id));
    if (waiver !== undefined) return { status: "waived", message: waiver };
    const unmetNeeds = getUnmetNeeds(rule, this.#adapter.features);
    if (unmetNeeds.length === 0) return undefined;
    const trait = this.#findExemptingTrait(unmetNeeds);
    if (trait !== undefined) {
      const prefix = this.isDeclared ? DECLARED_DESIGN_PREFIX : "The kit detected";
      return { status: "skipped", message: `${prefix} ${trait}` };
    }
    const prefix = this.isDeclared ? "The adapter does not declare" : "The kit did not detect";
    const names = new Set(unmetNeeds.map(formatNeed));
    return { status: "skipped", message: `${prefix} ${[...names].join(", nor ")}` };
  }

  /** Returns the changes to the capabilities since the baseline. Call it after `detect`. */
  compareCapabilities(): Pick<Report, "lost" | "newTraits"> {
    return compareCapabilities(this.#adapter.features, this.baseline);
  }

  /** Runs `rules` concurrently, so that a pool that hangs costs one timeout in total. */
  async runRules(rules: readonly Rule[], onProgress?: ProgressListener): Promise<RuleResult[]> {
    await (this.isDeclared ? this.#checkIsolation() : this.detect());
    const running = new Set(rules.filter((rule) => this.getSkipReason(rule) === undefined));
    const total = running.size;
    onProgress?.(running, total);
    const execution = awaitAll(rules.map(async (rule) => {
      const result = await this.#runRule(rule);
      if (running.delete(rule)) onProgress?.(running, total);
      return result;
    }));
    await awaitAll<unknown>([execution, this.detect()]);
    const rawResults = await execution;
    const results = attributeFailures(rawResults, this.#rawResults, [...this.#waivers.keys()])
      .map((result, _, all) => addAdvice(result, [...this.#rawResults, ...all], this.#adapter))
      .map((result) => compareResult(result, this.baseline));
    this.#rawResults.push(...rawResults);
    for (const result of results) this.#onResult?.(result);
    return results;
  }

  /** Runs every selected rule, and returns the report. */
  async createReport(onProgress?: ProgressListener): Promise<Report> {
    const results = await this.runRules(this.rules, onProgress);
    const capabilities = toCapabilities(
      new Set(this.#adapter.features).difference(this.#partialGuarantees),
    );
    const changes = this.compareCapabilities();
    const unchecked = this.getUncheckedCapabilities();
    const ok = results.some(isChecked) && !results.some(isNewFailure) &&
      Object.keys(changes).length === 0;
    return {
      name: this.name,
      ok,
      seed: this.settings.seed,
      capabilities,
      ...this.isDeclared ? await this.detect() : { found: capabilities },
      ...unchecked.length > 0 && { unchecked },
      ...changes,
      results,
    };
  }

  /** Returns the absent capabilities that a selected rule needs. Call it after `detect`. */
  getUncheckedCapabilities(): string[] {
    const { features } = this.#adapter;
    const hasIdleOrder = features.has("lifo") || features.has("fifo");
    const absent = this.rules.flatMap((rule) => getUnmetNeeds(rule, features).flat())
      .filter((need) => this.#findExemptingTrait([need]) === undefined)
      .filter((need) => !(hasIdleOrder && (need === "lifo" || need === "fifo")))
      .map((need) => getCapabilityName(need, features.has("keyed")));
    return [...new Set(absent)].sort();
  }

  #findExemptingTrait(unmetNeeds: readonly Need[]): string | undefined {
    return Object.entries(REMOVED_BY).find(([feature, trait]) =>
      unmetNeeds.includes(feature as Feature) && this.#adapter.features.has(trait)
    )?.[1];
  }

  #checkIsolation(): Promise<void> {
    const { hangTimeout } = this.settings;
    return this.#isolationCheck ??= assertIsolated(this.#adapter, hangTimeout, this.isDeclared);
  }

  async #detectAll(): Promise<Detection> {
    this.#adapter = await detectFeatures(this.#adapter, this.settings.hangTimeout);
    return { found: toCapabilities(this.#adapter.features) };
  }

  async #detectUndeclared(): Promise<Detection> {
    const features = await detectUndeclared(this.#adapter, this.settings.hangTimeout);
    const enabledRules = this.rules.filter((rule) =>
      this.getSkipReason(rule)?.status === "skipped" && getUnmetNeeds(rule, features).length === 0
    );
    if (enabledRules.length === 0) return {};
    const declared = toCapabilities(this.#adapter.features);
    const capabilities = toCapabilities(features).filter((name) => !declared.includes(name));
    return { undeclared: { capabilities, rules: enabledRules.length } };
  }

  async #runRule(rule: Rule): Promise<RawResult> {
    const { id, title, level, needs } = rule;
    const outcome = this.getSkipReason(rule) ?? await rule.execute(this.#adapter, this.settings);
    const result: RawResult = { id, title, level, ...outcome };
    const guarantee = OPTIONAL_GUARANTEES.keys().find((name) => needs.includes(name));
    const isFailedMust = result.status === "failed" && level === "must";
    if (!isFailedMust || guarantee === undefined || this.#isPromised(guarantee)) return result;
    if (!result.cause!.isSetupFailure) this.#partialGuarantees.add(guarantee);
    const advice = `The pool implements only part of '${guarantee}', which is optional. ` +
      "If the adapter declares it, this warning is a failure";
    return { ...result, level: "should", advice };
  }

  /** Whether the adapter or the baseline lists `guarantee`, as opposed to detection alone. */
  #isPromised(guarantee: Feature): boolean {
    return this.isDeclared || this.baseline.capabilities?.includes(guarantee) === true;
  }
}
