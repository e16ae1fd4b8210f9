// The list of jobs. Rows are updated in place, so that a refresh takes neither the focus nor a click.

import { address, readAddress } from "./address.js";
import { isActive } from "./api.js";
import { $, colour, html, showStatus } from "./dom.js";
import { duration, latest, title } from "./format.js";

let rows = new Map();

/** A sweep takes one row, for which an active job of it stands if there is one. */
export function showList(listed, plotted) {
  const groups = Map.groupBy(listed, (job) => job.sweep ?? job.id);
  const jobs = [...groups.values()].map((group) => group.find(isActive) ?? group[0]);
  rows = new Map(jobs.map((job) => [job.id, rows.get(job.id) ?? makeRow(job)]));
  const list = $("jobs");
  const wanted = [...rows.values()];
  for (const row of [...list.children]) if (!wanted.includes(row)) row.remove();
  wanted.forEach((row, i) => list.children[i] === row || list.insertBefore(row, list.children[i] ?? null));
  for (const job of jobs) update(rows.get(job.id), job, plotted.indexOf(job.id));
  $("no-jobs").hidden = jobs.length > 0;
}

function makeRow(job) {
  const box = html("input", { type: "checkbox", "aria-label": `Compare ${title(job)}` });
  box.addEventListener("change", () => {
    const { selected, plotted } = readAddress();
    const compared = box.checked ? [...plotted, job.id] : plotted.filter((id) => id !== job.id);
    location.hash = address(compared.includes(selected) ? selected : compared[0], compared.length > 1 ? compared : []);
  });
  const link = html("a", {}, html("b", { dir: "auto" }, title(job)), html("span", { class: "muted" }));
  return html("li", {}, box, link, html("span", { class: "status" }));
}

function update(row, job, place) {
  const [box, link, status] = row.children;
  const { selected, compared, sweep } = readAddress();
  const now = latest(job);
  box.checked = place >= 0;
  box.disabled = Boolean(job.sweep);
  box.style.setProperty("--colour", colour(Math.max(place, 0))["--colour"]);
  link.href = job.sweep ? address(null, [], job.sweep) : address(job.id, compared.includes(job.id) ? compared : []);
  link.setAttribute("aria-current", job.sweep ? job.sweep === sweep : job.id === selected);
  const facts = job.sweep ? ["a sweep"] : now ? [now.method, duration(now.seconds)] : [];
  link.lastChild.textContent = [...facts, when(job.submitted_at)].join(" · ");
  showStatus(status, job);
  status.hidden = Boolean(job.sweep) && !isActive(job);
}

function when(timestamp) {
  const date = new Date(timestamp);
  const today = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], today ? { timeStyle: "short" } : { month: "short", day: "numeric" });
}
