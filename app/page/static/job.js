// The selected job: its figures, counts, plan and solution.

import { address } from "./address.js";
import { answer } from "./answer.js";
import { errorLines, isActive } from "./api.js";
import { $, colour, folded, html, showLines, showStatus, table } from "./dom.js";
import { amount, count, duration, gap, latest, number, title } from "./format.js";

const LISTED_SCHEMES = 3;
const WITHOUT_RESULT = {
  queued: "Waiting for a worker.",
  running: "Cancelling keeps the best point so far.",
  cancelled: "It was cancelled before it had a point to return.",
  failed: "It ended without a result.",
};

let shown;

export function showJob({ job, request } = {}) {
  $("job").hidden = !job;
  for (const card of document.querySelectorAll(".result")) card.hidden = !job?.result;
  if (!job || job === shown) return;
  shown = job;
  const { result } = job;
  $("job-name").textContent = title(job);
  showStatus($("job-status"), job);
  $("job-message").textContent = result?.message ?? WITHOUT_RESULT[job.state];
  showLines($("job-warnings"), job.error ? errorLines(job.error) : (result?.warnings ?? []));
  $("cancel").hidden = !isActive(job);
  $("download").hidden = !result;
  $("edit").hidden = !request;
  $("job-sweep").hidden = !job.sweep;
  $("job-sweep").href = address(null, [], job.sweep);
  $("figures").replaceChildren(...figures(job));
  if (!result) return;
  $("counts").replaceChildren(...counts(result));
  $("plan").replaceChildren(...plan(result.plan).filter(Boolean));
  $("solution").replaceChildren(...answer(result, request), ...certificate(result.certificate));
}

function figures(job) {
  const now = latest(job);
  const exists = job.result?.status !== "no_saddle_point";
  return Object.entries({
    Scheme: now?.method,
    Value: number(exists ? job.result?.value : null, 8),
    Gap: gap(exists ? now?.error : null),
    Iterations: now && count(now.iterations),
    "Data passes": now?.work?.data_passes ? amount(now.work.data_passes) : null,
    Time: now && duration(now.seconds),
  }).map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text ?? "–")));
}

/** Loops are compared in data passes, the one unit that they share. Calls stand by oracle, beside their bounds. */
function counts({ oracle_calls: totals, oracle_calls_by_loop: callsByLoop, work_by_loop: workByLoop = {}, plan }) {
  const loops = Object.entries(workByLoop).filter(([, work]) => work.data_passes > 0);
  const most = Math.max(...loops.map(([, work]) => work.data_passes));
  const bars = loops.flatMap(([loop, { data_passes: passes }]) => [
    html("span", {}, loop),
    html("span", { class: "bar" }, html("span", { style: { ...colour(0), width: `${(100 * passes) / most}%` } })),
    html("span", {}, amount(passes)),
  ]);
  const bounds = new Map((plan.bounds ?? []).map((bound) => [bound.oracle, bound]));
  const oracles = Object.keys(totals).filter((oracle) => totals[oracle] > 0 || bounds.has(oracle));
  const bound = ({ formula, calls } = {}) => (formula ? html("abbr", { title: formula }, amount(calls)) : "");
  const calls = oracles.map((name) => [name, count(totals[name]), ...(bounds.size ? [bound(bounds.get(name))] : [])]);
  const names = Object.keys(callsByLoop);
  const byLoop = oracles.map((oracle) => [oracle, ...names.map((loop) => count(callsByLoop[loop][oracle] ?? 0))]);
  const formulas = [...bounds.values()].map(({ oracle, formula }) => [oracle, formula]);
  return [
    loops.length && html("p", { class: "muted" }, "Data passes by loop"),
    loops.length && html("div", { class: "bars" }, bars),
    oracles.length && table(calls, { header: ["oracle", "calls", ...(bounds.size ? ["theorem's bound"] : [])] }),
    oracles.length && folded("Calls by loop", table(byLoop, { header: ["", ...names] })),
    bounds.size && folded(`The theorem of ${plan.method}`, table(formulas, { kind: "prose" })),
  ].filter(Boolean);
}

function plan({ method, reason, predicted_seconds, notes, alternatives, constants }) {
  const applying = [{ method, predicted_seconds }, ...alternatives].filter((other) => other.predicted_seconds != null);
  const costs = applying.map((other) => [other.method, `${duration(other.predicted_seconds)} predicted`]);
  const refused = alternatives.filter((other) => other.refusal);
  const values = Object.entries(constants).map(([name, { value, source }]) => [name, number(value), source]);
  return [
    html("p", {}, reason),
    ...notes.map((note) => html("p", { class: "muted" }, note)),
    costs.length && table(costs.slice(0, LISTED_SCHEMES)),
    costs.length > LISTED_SCHEMES && folded("Other schemes that apply", table(costs.slice(LISTED_SCHEMES))),
    refused.length &&
      folded(
        "Schemes that do not apply",
        table(
          refused.map((other) => [other.method, other.refusal]),
          { kind: "prose" },
        ),
      ),
    values.length && folded("Constants", table(values)),
  ];
}

function certificate(proved) {
  if (!proved) return [];
  const { kind, ...measures } = proved;
  const rows = Object.entries(measures).filter(([, value]) => typeof value === "number");
  return [folded(`Certificate: ${kind}`, table(rows.map(([name, value]) => [name, number(value, 10)])))];
}
