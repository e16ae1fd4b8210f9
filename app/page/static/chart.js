// Scales, grids and lines for the plots. A scale has `place` (from a value to pixels), `ticks`, and maybe a `label`.

import { svg } from "./dom.js";

const MARGIN = { left: 54, right: 18, top: 10, bottom: 24 };
const LETTER_WIDTH = 7;

export function frame(plot) {
  const { width, height } = plot.getBoundingClientRect();
  return { left: MARGIN.left, right: width - MARGIN.right, top: MARGIN.top, bottom: height - MARGIN.bottom };
}

const steps = (from, to, step) => Array.from({ length: Math.floor((to - from) / step) + 1 }, (_, i) => from + i * step);

export const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

export function logScale(values, from, to, mostTicks) {
  const [least, most] = extent(values).map(Math.log10);
  const low = Math.floor(least);
  const decades = Math.max(1, Math.ceil(most) - low);
  const step = Math.ceil(decades / mostTicks);
  const span = Math.ceil(decades / step) * step;
  return {
    place: (value) => from + ((to - from) * (Math.log10(value) - low)) / span,
    ticks: steps(low, low + span, step).map((exponent) => 10 ** exponent),
  };
}

export function linearScale(values, from, to, mostTicks) {
  let [low, high] = extent(values);
  // Values that agree to within the usual tolerance are drawn as equal.
  if (high - low <= 1e-5 * Math.abs(high)) [low, high] = high ? extent([0.9 * high, 1.1 * high]) : [0, 1];
  const unit = 10 ** Math.floor(Math.log10((high - low) / mostTicks));
  const step = ([1, 2, 5].find((factor) => (high - low) / (factor * unit) <= mostTicks) ?? 10) * unit;
  return {
    place: (value) => from + ((to - from) * (value - low)) / (high - low),
    ticks: steps(Math.ceil(low / step), Math.floor(high / step), 1).map((multiple) => multiple * step),
  };
}

export function nameScale(values, from, to, mostTicks) {
  const names = [...new Set(values)];
  const every = Math.ceil(names.length / (3 * mostTicks)); // names are shortened before any is left out
  const letters = Math.floor((every * (to - from)) / names.length / LETTER_WIDTH);
  return {
    place: (name) => from + ((to - from) * (names.indexOf(name) + 0.5)) / names.length,
    ticks: names.filter((_, i) => i % every === 0),
    label: (name) => (String(name).length > letters ? `${String(name).slice(0, letters - 1)}…` : String(name)),
  };
}

export function grid(plot, x, y, xLabel, yLabel) {
  const { left, right, bottom } = frame(plot);
  return [
    ...y.ticks.flatMap((tick) => [
      svg("line", { x1: left, x2: right, y1: y.place(tick), y2: y.place(tick) }),
      svg("text", { x: left - 8, y: y.place(tick) + 4, "text-anchor": "end" }, yLabel(tick)),
    ]),
    ...x.ticks.flatMap((tick) => [
      svg("line", { x1: x.place(tick), x2: x.place(tick), y1: bottom, y2: bottom + 5 }),
      svg("text", { x: x.place(tick), y: bottom + 20, "text-anchor": "middle" }, (x.label ?? xLabel)(tick)),
    ]),
  ];
}

export const polyline = (places) =>
  svg("path", { d: `M${places.map((place) => place.map((value) => value.toFixed(1))).join("L")}` });

export const dot = ([cx, cy], ...children) => svg("circle", { cx, cy, r: 4.5 }, children);

export const powerOfTen = (value) => [
  "10",
  svg("tspan", { dy: -5, "font-size": 9 }, String(Math.round(Math.log10(value))).replace("-", "−")),
];
