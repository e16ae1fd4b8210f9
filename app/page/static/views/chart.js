// Scales, grids and lines for the plots. A scale has `place` (from a value to pixels), `ticks`, and maybe a `label`.

import { Component } from "../vendor/preact.js";
import { html } from "./parts.js";

const MARGIN = { left: 54, right: 18, top: 10, bottom: 24 };
const LETTER_WIDTH = 7;

/** An SVG whose content `draw` makes from the frame in pixels and the pointer's place in it, if it is there. */
export class Chart extends Component {
  state = { width: 0, height: 0, pointer: null };
  observer = new ResizeObserver(
    ([
      {
        contentRect: { width, height },
      },
    ]) => this.setState({ width, height }),
  );
  watch = (element) => (element ? this.observer.observe(element) : this.observer.disconnect());
  point = ({ clientX, clientY, currentTarget }) => {
    const { left, top } = currentTarget.getBoundingClientRect();
    this.setState({ pointer: [clientX - left, clientY - top] });
  };

  render({ draw, follows = false, ...attributes }, { width, height, pointer }) {
    const frame = { left: MARGIN.left, right: width - MARGIN.right, top: MARGIN.top, bottom: height - MARGIN.bottom };
    const handlers = follows && { onPointerMove: this.point, onPointerLeave: () => this.setState({ pointer: null }) };
    return html`<svg class="plot" role="img" ref=${this.watch} ...${attributes} ...${handlers}>
      ${width > 0 && draw(frame, pointer)}</svg>`;
  }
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

export const grid = ({ left, right, bottom }, x, y, xLabel, yLabel) => [
  y.ticks.map(
    (tick) => html`
    <line x1=${left} x2=${right} y1=${y.place(tick)} y2=${y.place(tick)} />
    <text x=${left - 8} y=${y.place(tick) + 4} text-anchor="end">${yLabel(tick)}</text>`,
  ),
  x.ticks.map(
    (tick) => html`
    <line x1=${x.place(tick)} x2=${x.place(tick)} y1=${bottom} y2=${bottom + 5} />
    <text x=${x.place(tick)} y=${bottom + 20} text-anchor="middle">${(x.label ?? xLabel)(tick)}</text>`,
  ),
];

export const centred = ({ left, right, top, bottom }, words) =>
  html`<text x=${(left + right) / 2} y=${(top + bottom) / 2} text-anchor="middle">${words}</text>`;

export const polyline = (places) =>
  html`<path d=${`M${places.map((place) => place.map((value) => value.toFixed(1))).join("L")}`} />`;

export const dot = ([cx, cy], words) =>
  html`<circle cx=${cx} cy=${cy} r="4.5">${words && html`<title>${words}</title>`}</circle>`;

export const powerOfTen = (value) => [
  "10",
  html`<tspan dy="-5" font-size="9">${String(Math.round(Math.log10(value))).replace("-", "−")}</tspan>`,
];
