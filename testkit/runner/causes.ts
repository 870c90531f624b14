// Heuristics for whether two failures have the same cause. The kit cannot inspect a pool, so they
// compare the symptoms, and the conditions that preceded each failure.

import {
  AFTER_DESTROY,
  BUSY_LOOP,
  type Cause,
  HANG,
  LEAK,
  MISCOUNT,
  UNSAFE,
} from "../harness/test_result.ts";

/** Whether every condition of `simpler` is also a condition of `cause`. */
export function hasSubsetOfConditions(simpler: Cause, cause: Cause): boolean {
  return simpler.conditions.every((condition) => cause.conditions.includes(condition));
}

/** Returns the conditions that two failures share. */
export function getSharedConditions(one: Cause, other: Cause): string[] {
  return one.conditions.filter((condition) => other.conditions.includes(condition));
}

/** Classifies the symptoms of a pool that has lost track of an object. */
function getSymptomFamily({ symptom }: Cause): "lost" | "unsafe" | "miscounted" | undefined {
  if (symptom === HANG || symptom === LEAK) return "lost";
  if (symptom === MISCOUNT) return "miscounted";
  return symptom.startsWith(UNSAFE) ? "unsafe" : undefined;
}

/** A hang after a failed create explains a hang after that and a close, but not after an abort. */
function hasSameSymptom(simpler: Cause, cause: Cause): boolean {
  if (simpler.symptom !== cause.symptom) return false;
  // These symptoms are specific enough without their conditions.
  if (cause.symptom === BUSY_LOOP || getSymptomFamily(cause) === "unsafe") return true;
  return hasSubsetOfConditions(simpler, cause) ||
    getSharedConditions(simpler, cause).some((shared) =>
      shared === AFTER_DESTROY || shared.endsWith(" fails")
    );
}

/** An object that leaks on abort appears as a hang in one rule, and as a wrong count in another. */
function hasSameTrigger(simpler: Cause, cause: Cause): boolean {
  const [family, other] = [getSymptomFamily(simpler), getSymptomFamily(cause)];
  if (family === undefined || other === undefined || !hasSubsetOfConditions(simpler, cause)) {
    return false;
  }
  // Nearly every rule ends with a close, so that condition alone is weak evidence.
  if (simpler.conditions.some((condition) => condition !== "close")) return true;
  return simpler.conditions.length === 0 && family !== "miscounted" &&
    (other === family || other === "miscounted");
}

/** A close that loses a pending hook's object does so whether or not its borrower still waits. */
function hasSameLeakAtClose(simpler: Cause, cause: Cause): boolean {
  return simpler.symptom === LEAK && cause.symptom === LEAK && cause.hookAtClose !== undefined &&
    simpler.hookAtClose === cause.hookAtClose;
}

/** The predicates for whether a simpler failure explains another, most reliable first. */
export const CAUSE_MATCHERS = [hasSameSymptom, hasSameTrigger, hasSameLeakAtClose] as const;
