// Draws each lead as a bar from 1x on a logarithmic axis, with a line for its spread.
import { ratio } from "./tools.js";

const [WIDTH, LABELS, ROW, TOP] = [860, 400, 22, 50];
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16];

function x(lead) {
  const share = Math.log2(lead / TICKS[0]) / Math.log2(TICKS.at(-1) / TICKS[0]);
  return Math.round(LABELS + Math.min(Math.max(share, 0), 1) * (WIDTH - LABELS - 60));
}

const text = (left, top, anchor, words) =>
  `<text x="${left}" y="${top}" text-anchor="${anchor}">${words}</text>`;

function bar({ work, peer, lead, least, most }, index) {
  const y = TOP + ROW * index + ROW / 2;
  const colour = least > 1 ? "#2a7f62" : most < 1 ? "#c0503c" : "#999";
  return [
    text(LABELS - 10, y + 4, "end", `${work} (${peer})`),
    `<path d="M${x(1)} ${y}H${x(lead)}" stroke="${colour}" stroke-width="14"/>`,
    `<path d="M${x(least)} ${y}H${x(most)}" stroke="#222"/>`,
    text(Math.max(x(most), x(1)) + 6, y + 4, "start", ratio(lead)),
  ];
}

export function chart(title, rows) {
  const bottom = TOP + ROW * rows.length;
  const axis = TICKS.flatMap((tick) => [
    `<path d="M${x(tick)} ${TOP}V${bottom}" stroke="${tick === 1 ? "#222" : "#ddd"}"/>`,
    text(x(tick), TOP - 6, "middle", `${tick}x`),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 10}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(WIDTH / 2, 20, "middle", title),
    ...axis,
    ...rows.flatMap(bar),
    "</svg>\n",
  ].join("\n");
}
