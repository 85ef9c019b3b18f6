// A line plot of the last minutes.

import { svgElement } from "./dom.js";
import { badge, card, row } from "./widgets.js";

/** @typedef {{name: string, tone: import("./widgets.js").Tone, points: {time: number, value: number | null}[]}} Series */

export const SPAN_MS = 120_000;
const LEFT = 42;
const RIGHT = 356;
const TOP = 8;
const BOTTOM = 118;

const numbers = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** The least of 1, 2, 5, 10, 20 and so on that holds `value`. @param {number} value */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 5].find((step) => step * power >= value) ?? 10);
}

/** A missing value leaves a gap. @param {Series} series @param {number} ceiling @param {number} now */
function line(series, ceiling, now) {
  let path = "";
  let last = null;
  for (const { time, value } of series.points) {
    const x = RIGHT - ((now - time) / SPAN_MS) * (RIGHT - LEFT);
    const point = value === null ? null : { cx: x, cy: BOTTOM - (value / ceiling) * (BOTTOM - TOP) };
    if (point) path += last ? `L${point.cx} ${point.cy}` : `M${point.cx} ${point.cy}h0`;
    last = point;
  }
  const marks = [svgElement("path", { d: path }), last && svgElement("circle", { ...last, r: 3 })];
  return svgElement("g", { class: series.tone }, marks);
}

/** @param {string} title @param {Series[]} all @param {number} now */
export function plot(title, all, now) {
  const ceiling = roundUp(Math.max(0, ...all.flatMap((series) => series.points.map((point) => point.value ?? 0))));
  const grid = [0, 0.5, 1].flatMap((share) => {
    const y = BOTTOM - share * (BOTTOM - TOP);
    return [
      svgElement("line", { x1: LEFT, x2: RIGHT, y1: y, y2: y }),
      svgElement("text", { x: LEFT - 6, y: y + 4, "text-anchor": "end" }, numbers.format(ceiling * share)),
    ];
  });
  const legend = all.map((series) => {
    const latest = series.points.at(-1)?.value ?? null;
    return badge(series.tone, `${series.name} ${latest === null ? "–" : numbers.format(latest)}`);
  });
  const picture = svgElement(
    "svg",
    { class: "plot", viewBox: "0 0 360 136", role: "img", "aria-label": `${title}, over two minutes` },
    grid,
    svgElement("text", { x: LEFT, y: 134 }, "2 min ago"),
    svgElement("text", { x: RIGHT, y: 134, "text-anchor": "end" }, "now"),
    all.map((series) => line(series, ceiling, now)).reverse(),
  );
  return card(title, picture, row(legend));
}
