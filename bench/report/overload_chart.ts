import { type LoadResult, LOADS } from "../scenarios/overload/loads.ts";
import type { ConfigurationName } from "../scenarios/overload/configurations.ts";
import { simulateLoad } from "../scenarios/overload/simulation.ts";
import { drawCard, drawText } from "./svg.ts";

const RATES = [0.25, 0.5, 0.75, 0.9, 1, 1.1, 1.25, 1.5, 2, 2.5, 3];
const MAX_RATE = RATES.at(-1)!;

/** Lines can overlap, so they differ in dash pattern as well as in color. */
const LINES = {
  "shedLoad": 'stroke="#2f81f7" stroke-width="4"',
  "maxWait 500": 'stroke="#d4890b" stroke-width="2" stroke-dasharray="7 4"',
  "with a signal": 'stroke="#a371f7" stroke-width="2" stroke-dasharray="2 3"',
  "default": 'stroke="#848d97" stroke-width="2"',
} satisfies Partial<Record<ConfigurationName, string>>;
type Series = { configuration: keyof typeof LINES; results: LoadResult[] };

const PANELS = [
  { metric: "goodput", title: "Responses within a second, % of capacity", maxValue: 100, left: 56 },
  { metric: "medianWait", title: "Median wait of served requests, ms", maxValue: 1200, left: 476 },
] as const;
const [WIDTH, HEIGHT] = [860, 360];
const PLOT = { width: 356, top: 104, bottom: 304 };

function drawPanel(
  { metric, title, maxValue, left }: typeof PANELS[number],
  series: Series[],
): string[] {
  const { width, top, bottom } = PLOT;
  const x = (rate: number) => Math.round(left + width * rate / MAX_RATE);
  const y = (value: number) => Math.round(bottom - (bottom - top) * value / maxValue);
  const ticks = [0, 1, 2, 3, 4].map((quarter) => maxValue * quarter / 4);
  const lines = series.map(({ configuration, results }) => {
    const points = results.map((result, i) => `${x(RATES[i]!)},${y(result[metric])}`);
    return `<polyline fill="none" ${LINES[configuration]} points="${points.join(" ")}"/>`;
  });
  // The nested SVG clips a line that exceeds the scale.
  const box = { x: left, y: top - 6, width, height: bottom - top + 12 };
  const attributes = Object.entries(box).map(([name, value]) => `${name}="${value}"`).join(" ");
  return [
    drawText(left - 36, top - 16, title, "strong"),
    ...ticks.map((tick) => `<path class="card" d="M${left} ${y(tick) + 0.5}h${width}"/>`),
    ...ticks.map((tick) => drawText(left - 6, y(tick) + 4, `${tick}`, "note end")),
    ...[0, 1, 2, 3].map((rate) => drawText(x(rate), bottom + 20, `${rate}×`, "note middle")),
    drawText(
      x(MAX_RATE / 2),
      bottom + 40,
      "Offered load, as a multiple of capacity",
      "note middle",
    ),
    `<svg ${attributes} viewBox="${Object.values(box).join(" ")}">`,
    ...lines,
    "</svg>",
  ];
}

/** Simulates each configuration at each arrival rate, and returns the chart. */
export async function drawOverloadChart(): Promise<string> {
  const series: Series[] = [];
  for (const configuration of Object.keys(LINES) as Series["configuration"][]) {
    const results = [];
    for (const rate of RATES) {
      results.push(await simulateLoad({ ...LOADS.surge, rate }, configuration));
    }
    series.push({ configuration, results });
  }
  const legend = series.flatMap(({ configuration }, i) => [
    `<path ${LINES[configuration]} d="M${20 + 150 * i} 54h28"/>`,
    drawText(54 + 150 * i, 58, configuration, ""),
  ]);
  const title = "Ten objects and jobs of 20 ms, under 20 seconds of load";
  const panels = PANELS.flatMap((panel) => drawPanel(panel, series));
  return drawCard(title, { width: WIDTH, height: HEIGHT }, [...legend, ...panels]);
}
