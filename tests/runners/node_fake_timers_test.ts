import { it, mock } from "node:test";
import { defineFakeTimerTests } from "./fixtures/fake_timer_scenarios.ts";

defineFakeTimerTests(it, () => {
  mock.timers.enable({ apis: ["setTimeout", "Date"] });
  return { tick: (time) => mock.timers.tick(time), [Symbol.dispose]: () => mock.timers.reset() };
});
