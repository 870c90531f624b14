export const MARGIN = 20;

// A chart has its own background, because an image cannot read the color of the page.
const STYLE = `
  text { font: 13px system-ui, "Segoe UI", Helvetica, Arial, sans-serif; fill: #1f2328 }
  .title { font-size: 17px } .strong { font-weight: 600 } .note { fill: #59636e }
  .card { fill: #fff; stroke: #d1d9e0 } .millpond { fill: #0969da } .peer { fill: #9aa4af }
  .quartiles { stroke: #1f2328 } .middle { text-anchor: middle } .end { text-anchor: end }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc } .note { fill: #9198a1 } .quartiles { stroke: #f0f6fc }
    .card { fill: #0d1117; stroke: #3d444d } .millpond { fill: #4493f8 } .peer { fill: #656c76 }
  }
`;

/** Draws the elements of a chart on a background, under a title. */
export function drawCard(
  title: string,
  { width, height }: { width: number; height: number },
  elements: readonly string[],
): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" ` +
    `viewBox="0 0 ${width} ${height}" role="img">`,
    `<title>${title}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="card" x="0.5" y="0.5" width="${width - 1}" height="${height - 1}" rx="6"/>`,
    drawText(MARGIN, 34, title, "title strong"),
    ...elements,
    "</svg>\n",
  ].join("\n");
}

export function drawText(x: number, y: number, content: string, classes: string): string {
  return `<text x="${x}" y="${y}"${classes && ` class="${classes}"`}>${content}</text>`;
}
