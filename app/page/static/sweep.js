// A sweep as a table, and any of its columns plotted against another.

import { address, readAddress } from "./address.js";
import { call, ifSmall, isActive, jobPath, sweepPath } from "./api.js";
import { listing } from "./arrays.js";
import { dot, extent, frame, grid, linearScale, logScale, nameScale, polyline } from "./chart.js";
import { $, colour, html, offer, showStatus, svg } from "./dom.js";
import { amount, count, duration, gap, number } from "./format.js";

const METHOD = "/options/method";
const MOST_CURVES = 13;
const MOST_OPENED = 60; // jobs whose scalar variables become columns. Each takes a request
const LARGEST_OPENED = 3e5; // bytes
const MOST_SCALARS = 8;
const WIDE_RANGE = 100; // positive values whose ratio is above this get a logarithmic axis
const LONG_REFRESH = 500; // rows. More are fetched again only when a tenth of them has changed

let study = null;
let shown = {};

/** The sweep, its jobs' scalar variables, and their traces if it compares schemes. Null if it is gone. */
export async function loadSweep(id) {
  const known = study?.sweep.id === id ? study : null;
  if (known && !isActive(known.sweep)) return known;
  let sweep;
  try {
    if (known?.sweep.total > LONG_REFRESH) {
      const brief = await call("GET", `${sweepPath(id)}?rows=false`);
      if (isActive(brief) && brief.ended - known.sweep.ended < brief.total / 10) return known;
    }
    sweep = await call("GET", sweepPath(id));
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
  const scalars = known?.scalars ?? new Map();
  const rows = sweep.rows.filter((row) => row.job);
  const open = async ({ job }) => {
    if (sweep.total > MOST_OPENED || !job.result || scalars.has(job.id)) return;
    const variables = (await ifSmall(jobPath(job.id), LARGEST_OPENED))?.result.variables ?? {};
    scalars.set(job.id, new Map(Object.entries(variables).filter(([, value]) => !Array.isArray(value))));
  };
  const curve = async ({ job, values }) =>
    known?.curves.find((each) => each.job.id === job.id && !isActive(each.job)) ?? {
      job,
      label: Object.values(values).map(write).join(" · "),
      points: (await ifSmall(`${jobPath(job.id)}/trace`, Infinity))?.points ?? [],
    };
  const compares = sweep.total <= MOST_CURVES && METHOD in (rows[0]?.values ?? {});
  const [curves] = await Promise.all([Promise.all(compares ? rows.map(curve) : []), ...rows.map(open)]);
  return (study = { sweep, scalars, curves });
}

const write = (value) =>
  typeof value === "number"
    ? number(value, 6)
    : (typeof value === "string" ? value : JSON.stringify(value)).slice(0, 40);

function columnsOf({ sweep: { rows }, scalars }) {
  const results = rows.map((row) => row.job?.result).filter(Boolean);
  const distinct = (lists) => [...new Set(lists.flat())];
  const ofResult = (title, of, text) => ({
    key: title,
    title,
    text,
    of: (row) => row.job?.result && of(row.job.result),
  });
  const varied = Object.keys(rows[0].values).map((pointer) => ({
    key: pointer,
    title: pointer.replace(/^\/(model\/data|options)\//, ""),
    of: (row) => (typeof row.values[pointer] === "number" ? row.values[pointer] : write(row.values[pointer])),
    text: write,
  }));
  const variables = distinct([...scalars.values()].map((each) => [...each.keys()])).slice(0, MOST_SCALARS);
  const oracles = distinct(results.map(({ oracle_calls: calls }) => Object.keys(calls).filter((name) => calls[name])));
  const measured = [
    ofResult(
      "value",
      (result) => (result.status === "no_saddle_point" ? null : result.value),
      (value) => number(value, 7),
    ),
    ...variables.map((name) => ({
      key: `variable ${name}`,
      title: name,
      text: write,
      of: (row) => scalars.get(row.job?.id)?.get(name),
    })),
    ofResult("gap", (result) => result.certificate?.error, gap),
    ofResult("time", (result) => result.solve_seconds, duration),
    ofResult("data passes", (result) => result.work?.data_passes, amount),
  ];
  const calls = oracles.map((name) => ({
    ...ofResult(name, (result) => result.oracle_calls[name] ?? 0, count),
    bound: (row) => row.job?.result?.plan.bounds?.find((bound) => bound.oracle === name)?.calls,
  }));
  return { varied, measured, calls, all: [...varied, ...measured, ...calls] };
}

export function showSweep(next) {
  $("sweep").hidden = !next;
  const { selected } = readAddress();
  if (!next || (next === shown.study && selected === shown.selected)) return;
  const { sweep } = next;
  const fresh = sweep.id !== shown.study?.sweep.id;
  const columns = columnsOf(next);
  shown = { study: next, selected, columns };
  $("sweep-name").textContent = sweep.name?.trim() || `Sweep ${sweep.id.slice(0, 8)}`;
  $("sweep-status").dataset.status = isActive(sweep) ? "running" : sweep.state === "finished" ? "solved" : sweep.state;
  $("sweep-status").textContent = `${count(sweep.ended)} of ${count(sweep.total)} ended`;
  $("cancel-sweep").hidden = !isActive(sweep);

  const [first] = [...columns.varied.filter(({ key }) => key !== METHOD), ...columns.varied];
  const aboutCost = columns.varied.every(({ key }) => key.startsWith("/options/"));
  const choices = (list) => list.map(({ key, title }) => [key, title]);
  offer($("sweep-x"), choices(columns.all), fresh ? first.key : undefined);
  offer(
    $("sweep-y"),
    choices([...columns.measured, ...columns.calls]),
    fresh ? (aboutCost ? "data passes" : "value") : undefined,
  );
  draw();
}

function showTable(listed) {
  const { sweep } = shown.study;
  const cell = (column, row) => {
    const [value, bound] = [column.of(row), column.bound?.(row)];
    return [
      value == null ? "–" : column.text(value),
      bound != null && html("span", { class: "muted" }, ` of ${amount(bound)}`),
    ];
  };
  const cells = (row) => {
    const [head, ...rest] = listed.map((column) => html("span", {}, cell(column, row)));
    const status = html("span", { class: "status" }, "deleted");
    if (!row.job) return [head, status, ...rest];
    showStatus(status, row.job);
    const current = row.job.id === shown.selected;
    return [html("a", { href: address(row.job.id, [], sweep.id), "aria-current": current }, head), status, ...rest];
  };
  const hasBound = (column) => sweep.rows.some((row) => column.bound?.(row) != null);
  const header = listed.map((column) => column.title + (hasBound(column) ? ", of its bound" : ""));
  const made = listing(header.toSpliced(1, 0, ""), sweep.rows, cells);
  $("sweep-table").replaceChildren(...made.children);
}

function scale(values, ...pixels) {
  if (values.some((value) => typeof value !== "number")) return nameScale(values, ...pixels);
  const [low, high] = extent(values);
  return (low > 0 && high > WIDE_RANGE * low ? logScale : linearScale)(values, ...pixels);
}

function draw() {
  const plot = $("sweep-plot");
  if (!shown.study || $("sweep").hidden) return;
  const { all, varied, measured, calls } = shown.columns;
  const [across, up] = ["sweep-x", "sweep-y"].map((id) => all.find(({ key }) => key === $(id).value));
  const bounded = calls.filter((column) => shown.study.sweep.rows.some((row) => column.bound(row) != null));
  showTable([...new Set([...varied, ...measured, ...[up, across].filter((each) => calls.includes(each)), ...bounded])]);

  // A line joins the rows that differ only in what runs along it.
  const along = varied.includes(across) ? across : (varied.findLast(({ key }) => key !== METHOD) ?? varied[0]);
  const rows = shown.study.sweep.rows.filter((row) => across.of(row) != null && up.of(row) != null);
  const groups = [
    ...Map.groupBy(rows, (row) =>
      varied
        .filter((each) => each !== along)
        .map((each) => write(each.of(row)))
        .join(" · "),
    ),
  ];
  const withBound = rows.filter((row) => up.bound?.(row) != null);
  const legend = groups.slice(0, MOST_CURVES).map(([name], i) => name && html("li", { style: colour(i) }, name));
  const hint = withBound.length && html("span", { class: "muted" }, "hollow: the theorem's bound");
  $("sweep-legend").replaceChildren(...[...legend, hint].filter(Boolean));
  if (!rows.length) return plot.replaceChildren();

  const { left, right, top, bottom } = frame(plot);
  const x = scale(rows.map(across.of), left, right, (right - left) / 85);
  const y = scale([...rows.map(up.of), ...withBound.map((row) => up.bound(row))], bottom - 8, top, (bottom - top) / 40);
  const series = (members, of, i, kind) => {
    const places = members.map((row) => [x.place(across.of(row)), y.place(of(row))]);
    const words = (row) => `${across.text(across.of(row))}: ${up.text(kind ? Math.round(of(row)) : of(row))}`;
    const joined = members.length > 1 && typeof along.of(members[0]) === "number";
    const dots = places.slice(0, LONG_REFRESH).map((place, k) => dot(place, svg("title", {}, words(members[k]))));
    return svg("g", { class: kind, style: colour(i) }, joined && polyline(places), dots);
  };
  const tick = (value) => (typeof value === "number" ? number(value, 4) : value);
  plot.replaceChildren(
    ...grid(plot, x, y, tick, tick),
    ...groups.flatMap(([, members], i) => [
      series(
        members.filter((row) => up.bound?.(row) != null),
        up.bound,
        i,
        "bound",
      ),
      series(members, up.of, i, ""),
    ]),
  );
}

for (const id of ["sweep-x", "sweep-y"]) $(id).addEventListener("change", draw);
new ResizeObserver(draw).observe($("sweep-plot"));
