import type { Results } from "../runner/results.ts";
import { type Measurement, MILLPOND, RUNTIMES, type Scenario } from "../runner/scenario.ts";
import { drawCard, drawText, MARGIN } from "./svg.ts";
import { formatNumber, RUNTIME_NAMES } from "./tables.ts";

const LABEL_WIDTH = 112;
const PANEL_WIDTH = 236;
/** Leaves space in a panel for the label of the longest bar. */
const MAX_BAR_WIDTH = 180;
const ROW_HEIGHT = 19;
const TOP = 96;
const WIDTH = 2 * MARGIN + LABEL_WIDTH + RUNTIMES.length * PANEL_WIDTH;

/** Draws the cycles a second of `pools`, by scenario and runtime, all on one scale. */
export function drawCycleChart(
  scenarios: readonly Scenario[],
  pools: readonly string[],
  results: Results,
): string {
  const groups = scenarios.map((scenario) =>
    pools.map((pool) =>
      RUNTIMES.map((runtime) =>
        toMillionsPerSecond(results.getMeasurement(scenario, runtime, pool)!)
      )
    )
  );
  const scale = MAX_BAR_WIDTH / Math.max(...groups.flat(2).map(({ high }) => high));
  const getPanelX = (panel: number): number => MARGIN + LABEL_WIDTH + panel * PANEL_WIDTH;

  const title = "Millions of borrows and returns a second";
  const note = "Longer is faster. A bar is the median, and its line spans the quartiles.";
  const elements = [
    drawText(MARGIN, 55, note, "note"),
    ...RUNTIMES.map((runtime, i) =>
      drawText(getPanelX(i), TOP - 10, RUNTIME_NAMES[runtime], "strong")
    ),
  ];
  let y = TOP - 10;
  for (const [index, group] of groups.entries()) {
    elements.push(drawText(MARGIN, y, scenarios[index]!.title, "strong"));
    for (const [row, rates] of group.entries()) {
      y += ROW_HEIGHT;
      const isMillpond = pools[row] === MILLPOND;
      elements.push(drawText(MARGIN, y, pools[row]!, isMillpond ? "" : "note"));
      elements.push(
        ...rates.map((rate, i) => drawBar(rate, { x: getPanelX(i), y, scale, isMillpond })),
      );
    }
    y += ROW_HEIGHT + 12;
  }

  return drawCard(title, { width: WIDTH, height: y - 12 }, elements);
}

function toMillionsPerSecond({ median, low, high }: Measurement): Measurement {
  return { median: 1000 / median, low: 1000 / high, high: 1000 / low };
}

function drawBar(
  { median, low, high }: Measurement,
  { x, y, scale, isMillpond }: { x: number; y: number; scale: number; isMillpond: boolean },
): string {
  const getX = (rate: number): number => Math.round(10 * (x + rate * scale)) / 10;
  const className = isMillpond ? "millpond" : "peer";
  return [
    `<path class="${className}" d="M${x} ${y - 11}H${getX(median)}v13H${x}z"/>`,
    `<path class="quartiles" d="M${getX(low)} ${y - 4.5}H${getX(high)}"/>`,
    drawText(Math.round(getX(high)) + 6, y, formatNumber(median), isMillpond ? "strong" : "note"),
  ].join("\n");
}
