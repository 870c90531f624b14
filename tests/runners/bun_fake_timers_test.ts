import { it, jest } from "bun:test";
import { defineFakeTimerTests } from "./fixtures/fake_timer_scenarios.ts";

defineFakeTimerTests(it, () => {
  jest.useFakeTimers();
  return {
    tick: (time) => jest.advanceTimersByTime(time),
    [Symbol.dispose]: () => jest.useRealTimers(),
  };
});
