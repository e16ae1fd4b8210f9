// The gap of each plotted job, on a logarithmic scale, against time, data passes or the calls of one oracle.
// Calls of different oracles are never added up: a Hessian is not a sample.

import { amount, duration, gap, latest, title, varied } from "../format.js";
import { choose } from "../state.js";
import { Chart, centred, dot, grid, linearScale, logScale, polyline, powerOfTen } from "./chart.js";
import { Chip, Select, colour, html, note } from "./parts.js";

const ROUNDING = 1e-16; // a gap of zero has no logarithm, so it is drawn here
const compact = new Intl.NumberFormat("en", { notation: "compact" });

function makesPasses({ job, points }) {
  const start = points.length > 1 ? (points[0].work?.data_passes ?? 0) : 0;
  return latest(job)?.work?.data_passes > start;
}

/** Data passes come first, unless no job's steps make any. */
function axesOf(entries) {
  const states = entries.map(({ job }) => latest(job)).filter(Boolean);
  const oracles = states.flatMap((now) => Object.keys(now.oracle_calls).filter((name) => now.oracle_calls[name] > 0));
  const counted = (key, name, unit, of) => ({
    key,
    name,
    of,
    tick: compact.format,
    cost: (point) => `${amount(of(point))} ${unit}`,
  });
  return [
    ...(entries.some(makesPasses)
      ? [counted("passes", "data passes", "data passes", (point) => point.work?.data_passes)]
      : []),
    {
      key: "seconds",
      name: "time",
      of: (point) => point.seconds,
      tick: duration,
      cost: (point) => duration(point.seconds),
    },
    ...[...new Set(oracles)].map((name) =>
      counted(name, `calls of ${name}`, name, (point) => point.oracle_calls[name] ?? 0),
    ),
  ];
}

/** Names the point that is nearest to the pointer. */
function readout(drawn, [x, y], axis, { right }) {
  const distance = ({ place }) => Math.hypot(place[0] - x, place[1] - y);
  const { point, place } = drawn.reduce((a, b) => (distance(b) < distance(a) ? b : a));
  return html`
    <g id="readout" style=${{ "--colour": "var(--ink)" }}>
      ${dot(place)}
      <text class="readout" x=${right} y="26" text-anchor="end">
        ${[point.method, gap(point.error), axis.cost(point)].join(" · ")}
      </text>
    </g>`;
}

function draw(entries, axis, logX, frame, pointer) {
  const curves = entries.map(({ job, points }) =>
    [...points, ...(job.result ? [latest(job)] : [])].filter(
      (point) => point.error != null && axis.of(point) != null && (!logX || axis.of(point) > 0),
    ),
  );
  const all = curves.flat();
  if (!all.length) return centred(frame, "No gap has been certified yet.");
  const { left, right, top, bottom } = frame;
  const height = (point) => Math.max(point.error, ROUNDING);
  const x = (logX ? logScale : linearScale)(
    [...(logX ? [] : [0]), ...all.map(axis.of)],
    left,
    right,
    (right - left) / 90,
  );
  const y = logScale(all.map(height), bottom, top, (bottom - top) / 32);
  const placeOf = (point) => [x.place(axis.of(point)), y.place(height(point))];
  const line = (curve, i) =>
    curve.length > 0 && html`<g style=${colour(i)}>${polyline(curve.map(placeOf))}${dot(placeOf(curve.at(-1)))}</g>`;
  return [
    grid(frame, x, y, axis.tick, powerOfTen),
    curves.map(line).reverse(),
    pointer &&
      readout(
        all.map((point) => ({ point, place: placeOf(point) })),
        pointer,
        axis,
        frame,
      ),
  ];
}

export function Convergence({ entries, choices }) {
  const axes = axesOf(entries);
  const axis = axes.find(({ key }) => key === choices["plot axis"]) ?? axes[0];
  const logX = Boolean(choices["plot log"]);
  const sameName = entries.every(({ job }) => job.name === entries[0].job.name);
  const item = ({ job, values }, i) => {
    const now = latest(job);
    const words = values
      ? Object.values(values).map(varied)
      : [!sameName && title(job), now?.method ?? job.state].filter(Boolean);
    return html`<li style=${colour(i)}>${words.join(" · ")}${now && note(` ${axis.cost(now)}`)}</li>`;
  };
  return html`
    <section id="convergence" class="card wide" aria-label="Convergence">
      <div class="row">
        <h3>Gap ${note("as certified, relative")}</h3>
        <span class="axes">
          ${note("against")}
          <${Select} id="axis" aria-label="Cost" choices=${axes.map(({ key, name }) => [key, name])} value=${axis.key}
            onPick=${(key) => choose("plot axis", key)} />
          <span class="chips"><${Chip} checked=${logX} onFlip=${(on) => choose("plot log", on)}>log axis<//></span>
        </span>
      </div>
      <${Chart} id="plot" aria-label="The gap on a logarithmic scale" follows
        draw=${(...at) => draw(entries, axis, logX, ...at)} />
      <ul id="plot-legend" class="legend">${entries.map(item)}</ul>
    </section>`;
}
