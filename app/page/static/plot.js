// The gap of each plotted job, on a logarithmic scale, against time, data passes or the calls of one oracle.
// Calls of different oracles are never added up: a Hessian is not a sample.

import { dot, frame, grid, linearScale, logScale, polyline, powerOfTen } from "./chart.js";
import { $, colour, html, offer, svg } from "./dom.js";
import { amount, duration, gap, latest, title } from "./format.js";

const ROUNDING = 1e-16; // a gap of zero has no logarithm, so it is drawn here
const compact = new Intl.NumberFormat("en", { notation: "compact" });

const AXES = {
  passes: { of: (point) => point.work?.data_passes, tick: compact.format, unit: "data passes" },
  seconds: { of: (point) => point.seconds, tick: duration },
};

function chosenAxis() {
  const name = $("axis").value;
  return AXES[name] ?? { of: (point) => point.oracle_calls[name] ?? 0, tick: compact.format, unit: name };
}

const cost = (axis, point) => (axis.unit ? `${amount(axis.of(point))} ${axis.unit}` : axis.tick(axis.of(point)));

function makesPasses({ job, points }) {
  const start = points.length > 1 ? (points[0].work?.data_passes ?? 0) : 0;
  return latest(job)?.work?.data_passes > start;
}

/** Data passes come first, unless no job's steps make any. A choice of the reader's own stays. */
function offerAxes() {
  const states = entries.map(({ job }) => latest(job)).filter(Boolean);
  const oracles = states.flatMap((now) => Object.keys(now.oracle_calls).filter((name) => now.oracle_calls[name] > 0));
  const passes = entries.some(makesPasses) ? [["passes", "data passes"]] : [];
  const calls = [...new Set(oracles)].map((name) => [name, `calls of ${name}`]);
  offer($("axis"), [...passes, ["seconds", "time"], ...calls], picked);
}

let entries = [];
let picked = null;
let drawn = []; // every point with its place in pixels

export function showPlot(next) {
  if (next.length === entries.length && next.every((entry, i) => entry === entries[i])) return;
  entries = next;
  $("convergence").hidden = !entries.length;
  offerAxes();
  const sameName = entries.every(({ job }) => job.name === entries[0].job.name);
  const words = ({ job }) => [sameName ? "" : title(job), latest(job)?.method ?? job.state].filter(Boolean);
  const label = (entry) => entry.label ?? words(entry).join(" · ");
  const item = (entry, i) => html("li", { style: colour(i) }, label(entry), html("span", { class: "muted" }));
  $("plot-legend").replaceChildren(...entries.map(item));
  draw();
}

/** Beside each name in the legend, how far along the axis its job got. */
function showCosts(axis) {
  entries.forEach(({ job }, i) => {
    const now = latest(job);
    $("plot-legend").children[i].lastChild.textContent = now ? ` ${cost(axis, now)}` : "";
  });
}

function draw() {
  const { width, height } = $("plot").getBoundingClientRect();
  const axis = chosenAxis();
  showCosts(axis);
  const logX = $("log-x").checked;
  const curves = entries.map(({ job, points }) =>
    [...points, ...(job.result ? [latest(job)] : [])]
      .filter((point) => point.error != null && axis.of(point) != null && (!logX || axis.of(point) > 0))
      .map((point) => ({ point, x: axis.of(point), y: Math.max(point.error, ROUNDING) })),
  );
  const all = curves.flat();
  drawn = [];
  if (!width) return;
  if (!all.length) {
    const middle = { x: width / 2, y: height / 2, "text-anchor": "middle" };
    return $("plot").replaceChildren(svg("text", middle, "No gap has been certified yet."));
  }

  const { left, right, top, bottom } = frame($("plot"));
  const x = (logX ? logScale : linearScale)([...(logX ? [] : [0]), ...all.map((p) => p.x)], left, right, width / 100);
  const y = logScale(all.map((p) => p.y), bottom, top, height / 36);
  drawn = all.map((p) => ({ point: p.point, x: x.place(p.x), y: y.place(p.y) }));
  const line = (curve, i) => {
    const places = curve.map((p) => [x.place(p.x), y.place(p.y)]);
    return curve.length ? svg("g", { style: colour(i) }, polyline(places), dot(places.at(-1))) : [];
  };
  $("plot").replaceChildren(
    ...grid($("plot"), x, y, axis.tick, powerOfTen),
    ...curves.flatMap(line).reverse(),
    svg("g", { id: "readout" }),
  );
}

/** Names the point that is nearest to the pointer. */
function showReadout({ clientX, clientY }) {
  if (!drawn.length) return;
  const { left, top } = $("plot").getBoundingClientRect();
  const { right } = frame($("plot"));
  const distance = (p) => Math.hypot(p.x - clientX + left, p.y - clientY + top);
  const { point, x, y } = drawn.reduce((a, b) => (distance(b) < distance(a) ? b : a));
  const words = [point.method, gap(point.error), cost(chosenAxis(), point)];
  $("readout").replaceChildren(
    svg("circle", { cx: x, cy: y, r: 4, style: { "--colour": "var(--ink)" } }),
    svg("text", { class: "readout", x: right, y: 26, "text-anchor": "end" }, words.join(" · ")),
  );
}

$("plot").addEventListener("pointermove", showReadout);
$("plot").addEventListener("pointerleave", () => $("readout")?.replaceChildren());
$("axis").addEventListener("change", () => (picked = $("axis").value));
for (const id of ["axis", "log-x"]) $(id).addEventListener("change", draw);
new ResizeObserver(draw).observe($("plot"));
