// A sweep as a table, and any of its columns plotted against another.

import { cancelSweep, deleteSweep, downloadSweep, editSweep, studyOf, typedFor } from "../actions.js";
import { link } from "../address.js";
import { isActive } from "../api.js";
import { amount, count, duration, gap, number, title, varied as write } from "../format.js";
import { choose } from "../state.js";
import { MOST_CURVES } from "../sync.js";
import { writer } from "./arrays.js";
import { Chart, centred, dot, extent, grid, linearScale, logScale, nameScale, polyline } from "./chart.js";
import { Button, Select, Status, colour, html, note, pure } from "./parts.js";
import { Sheet } from "./sheet.js";

const METHOD = "/options/method";
const MOST_SCALARS = 8;
const MOST_DOTS = 500; // of one line
const WIDE_RANGE = 100; // positive values whose ratio is above this get a logarithmic axis

function columnsOf({ sweep: { rows }, scalars }) {
  const results = rows.map((row) => row.job?.result).filter(Boolean);
  const distinct = (lists) => [...new Set(lists.flat())];
  const ofResult = (name, of, text) => ({ key: name, name, text, of: (row) => row.job?.result && of(row.job.result) });
  const varied = Object.keys(rows[0].values).map((pointer) => ({
    key: pointer,
    name: pointer.replace(/^\/(model\/data|options)\//, ""),
    of: (row) => (typeof row.values[pointer] === "number" ? row.values[pointer] : write(row.values[pointer])),
    text: write,
  }));
  const variables = distinct([...scalars.values()].map((each) => [...each.keys()])).slice(0, MOST_SCALARS);
  const oracles = distinct(results.map(({ oracle_calls: calls }) => Object.keys(calls).filter((name) => calls[name])));
  const ofAnswer = (column, digits) => {
    const denoised = writer(Math.max(0, ...rows.map((row) => Math.abs(column.of(row) ?? 0))));
    return { ...column, text: (value) => number(value, digits), view: (value) => denoised(value, digits) };
  };
  const measured = [
    ofAnswer(
      ofResult("value", (result) => (result.status === "no_saddle_point" ? null : result.value)),
      7,
    ),
    ...variables.map((name) =>
      ofAnswer({ key: `variable ${name}`, name, of: (row) => scalars.get(row.job?.id)?.get(name) }, 6),
    ),
    ofResult("gap", (result) => result.certificate?.error, gap),
    ofResult("time", (result) => result.solve_seconds, duration),
    ofResult("data passes", (result) => result.work?.data_passes, amount),
  ];
  const calls = oracles.map((name) => ({
    ...ofResult(name, (result) => result.oracle_calls[name] ?? 0, count),
    bound: (row) => row.job?.result?.plan.bounds?.find((bound) => bound.oracle === name)?.calls,
  }));
  return { varied, measured, calls };
}

function sheetOf(sweep, listed, selected) {
  const { rows } = sweep;
  const cell = (column, row) => {
    const [value, bound] = [column.of(row), column.bound?.(row)];
    return [value == null ? "–" : (column.view ?? column.text)(value), bound != null && note(` of ${amount(bound)}`)];
  };
  const draw = (i, j) => {
    const { job } = rows[i];
    if (j === 1)
      return job ? html`<${Status} job=${job} />` : html`<span class="status" data-status="deleted">deleted</span>`;
    if (j > 1 || !job) return cell(listed[Math.max(j - 1, 0)], rows[i]);
    return html`<a href=${link({ selected: job.id, sweep: sweep.id })}
      aria-current=${job.id === selected}>${cell(listed[0], rows[i])}</a>`;
  };
  const names = listed.map(
    (column) => column.name + (rows.some((row) => column.bound?.(row) != null) ? ", of its bound" : ""),
  );
  return { name: "the sweep", header: names.toSpliced(1, 0, ""), length: rows.length, draw };
}

function scale(values, ...pixels) {
  if (values.some((value) => typeof value !== "number")) return nameScale(values, ...pixels);
  const [low, high] = extent(values);
  return (low > 0 && high > WIDE_RANGE * low ? logScale : linearScale)(values, ...pixels);
}

function draw(groups, { across, up, along }, frame) {
  const rows = groups.flatMap(([, members]) => members);
  if (!rows.length) return centred(frame, "No row has these figures yet.");
  const bounded = (members) => members.filter((row) => up.bound?.(row) != null);
  const { left, right, top, bottom } = frame;
  const x = scale(rows.map(across.of), left, right, (right - left) / 85);
  const y = scale(
    [...rows.map(up.of), ...bounded(rows).map((row) => up.bound(row))],
    bottom - 8,
    top,
    (bottom - top) / 40,
  );
  const series = (members, of, i, kind) => {
    const places = members.map((row) => [x.place(across.of(row)), y.place(of(row))]);
    const words = (row) => `${across.text(across.of(row))}: ${up.text(kind ? Math.round(of(row)) : of(row))}`;
    const joined = members.length > 1 && typeof along.of(members[0]) === "number";
    const dots = places.slice(0, MOST_DOTS).map((place, k) => dot(place, words(members[k])));
    return html`<g class=${kind} style=${colour(i)}>${joined && polyline(places)}${dots}</g>`;
  };
  const tick = (value) => (typeof value === "number" ? number(value, 4) : value);
  return [
    grid(frame, x, y, tick, tick),
    groups.map(([, members], i) => [series(bounded(members), up.bound, i, "bound"), series(members, up.of, i, "")]),
  ];
}

/** Green only if every row is solved. */
function tally({ rows, total, ended, state }) {
  const solved = rows.filter(({ job }) => job?.result?.status === "solved").length;
  if (isActive({ state })) return { status: "running", words: `${count(ended)} of ${count(total)} ended` };
  const words = `${count(ended)} of ${count(total)} ended${solved < total ? `, ${count(solved)} solved` : ""}`;
  return { status: solved === total ? "solved" : "partly", words };
}

export const Sweep = pure(({ study, selected, choices }) => {
  const { sweep } = study;
  const { varied, measured, calls } = columnsOf(study);
  const [heights, all] = [
    [...measured, ...calls],
    [...varied, ...measured, ...calls],
  ];
  const aboutCost = varied.every(({ key }) => key.startsWith("/options/"));
  const among = (columns, ...keys) => keys.map((key) => columns.find((column) => column.key === key)).find(Boolean);
  const across = among(all, choices["sweep across"]) ?? varied.find(({ key }) => key !== METHOD) ?? varied[0];
  const up = among(heights, choices["sweep up"], aboutCost ? "data passes" : "value");

  // A line joins the rows that differ only in what runs along it.
  const along = varied.includes(across) ? across : (varied.findLast(({ key }) => key !== METHOD) ?? varied[0]);
  const plotted = sweep.rows.filter((row) => across.of(row) != null && up.of(row) != null);
  const groups = [
    ...Map.groupBy(plotted, (row) =>
      varied
        .filter((each) => each !== along)
        .map((each) => write(each.of(row)))
        .join(" · "),
    ),
  ];
  const bounded = calls.filter((column) => sweep.rows.some((row) => column.bound(row) != null));
  const listed = [...new Set([...varied, ...measured, up, across, ...bounded])];
  const { status, words } = tally(sweep);
  const axis = (id, label, columns, { key }, name) => html`<${Select} id=${id} aria-label=${label} value=${key}
    choices=${columns.map((column) => [column.key, column.name])} onPick=${(next) => choose(name, next)} />`;
  const canEdit = !selected && sweep.rows.some((row) => row.job) && (typedFor(sweep) || studyOf(sweep));
  return html`
    <section id="sweep" class="card wide" aria-label="Sweep">
      <div class="row">
        <h2 id="sweep-name" dir="auto" tabindex="-1">${title(sweep, "Sweep")}</h2>
        <span id="sweep-status" class="status" data-status=${status}>${words}</span>
        <span class="actions">
          ${isActive(sweep) && html`<${Button} class="" onPress=${() => cancelSweep(sweep)}>Cancel all<//>`}
          ${canEdit && html`<${Button} onPress=${() => editSweep(sweep)}>Edit<//>`}
          <${Button} onPress=${() => downloadSweep(sweep)}>Table as CSV<//>
          <${Button} onPress=${() => deleteSweep(sweep)}>Delete all<//>
        </span>
      </div>
      <div class="axes">
        ${axis("sweep-y", "Vertical axis", heights, up, "sweep up")} ${note("against")}
        ${axis("sweep-x", "Horizontal axis", all, across, "sweep across")}
      </div>
      <${Chart} id="sweep-plot" aria-label="One column of the table against another"
        draw=${(frame) => draw(groups, { across, up, along }, frame)} />
      <ul id="sweep-legend" class="legend">
        ${groups.slice(0, MOST_CURVES).map(([name], i) => name && html`<li style=${colour(i)}>${name}</li>`)}
        ${bounded.includes(up) && note("hollow: the theorem's bound")}
      </ul>
      <div id="sweep-table"><${Sheet} id="sweep table" sheet=${sheetOf(sweep, listed, selected)} choices=${choices}
        findable=${false} /></div>
    </section>`;
});
