// Keeps the page in step with the service and the address.

import { address, readAddress } from "./address.js";
import { call, hasKey, ifSmall, isActive, jobPath, send, setKey, sweepPath } from "./api.js";
import { $, save } from "./dom.js";
import { showJob } from "./job.js";
import { showList } from "./list.js";
import { edit, loadSchemes, setUpForm } from "./new-job.js";
import { showPlot } from "./plot.js";
import { loadSweep, showSweep } from "./sweep.js";

const BUSY_MS = 400;
const IDLE_MS = 2500;
const PAGE_SIZE = 20;
const LARGEST_REQUEST = 4e6; // bytes. A larger one is not fetched, so its constraints go by their numbers

let known = new Map(); // for each plotted id, its job, the points of its trace, and its request
let cursors = []; // one for each step to older jobs
let nextCursor = null;
let timer;
let turn = 0;

/** An ended job does not change, so it is fetched only once. Null if it is gone. */
async function load(id) {
  if (known.has(id) && !isActive(known.get(id).job)) return known.get(id);
  try {
    const job = await call("GET", jobPath(id));
    const { points } = await call("GET", `${jobPath(id)}/trace`);
    const request = known.has(id) ? known.get(id).request : await ifSmall(`${jobPath(id)}/request`, LARGEST_REQUEST);
    return { job, points, request };
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

async function refresh() {
  clearTimeout(timer);
  const myTurn = ++turn;
  const { plotted, sweep: sweepId } = readAddress();
  const query = new URLSearchParams({ limit: PAGE_SIZE, ...(cursors.length && { cursor: cursors.at(-1) }) });
  let busy = false;
  try {
    const [page, entries, study] = await Promise.all([
      call("GET", `jobs?${query}`),
      Promise.all(plotted.map(load)),
      sweepId && loadSweep(sweepId),
      loadSchemes(),
    ]);
    if (myTurn !== turn) return;
    known = new Map(entries.filter(Boolean).map((entry) => [entry.job.id, entry]));
    nextCursor = page.next_cursor;
    busy = [...page.jobs, study?.sweep, ...entries.map((entry) => entry?.job)].some((job) => job && isActive(job));
    show(page.jobs, study);
    const missing = known.size < plotted.length || (sweepId && !study);
    report(missing && "A job or sweep in this address was deleted, has expired, or belongs to another key.");
  } catch (error) {
    if (!error.faults) throw error; // the page's own fault, not the service's
    if (myTurn !== turn) return;
    if (error.status === 401) return askForKey();
    report(`${error.message} Trying again…`);
  }
  if (!document.hidden) timer = setTimeout(refresh, busy ? BUSY_MS : IDLE_MS);
}

function show(jobs, study) {
  $("main").hidden = false;
  $("key-form").hidden = true;
  $("forget-key").hidden = !hasKey();
  $("pages").hidden = !cursors.length && !nextCursor;
  $("newer").disabled = !cursors.length;
  $("older").disabled = !nextCursor;
  showList(jobs, [...known.keys()]);
  $("welcome").hidden = Boolean(study || selected());
  $("view").hidden = !$("welcome").hidden;
  showSweep(study);
  showJob(selected());
  showPlot(study?.curves.length ? study.curves : [...known.values()]);
}

const selected = () => known.get(readAddress().selected);

function report(message) {
  $("trouble").hidden = !message;
  $("trouble").textContent = message || "";
}

function askForKey() {
  $("key-hint").textContent = hasKey() ? "That key was not accepted." : "It is kept until you close this tab.";
  setKey(null);
  report(null);
  known = new Map();
  cursors = [];
  $("main").hidden = $("forget-key").hidden = true;
  $("key-form").hidden = false;
  $("key").focus();
}

/** Runs `action` at a click, and then brings the page up to date. */
function onClick(id, action) {
  $(id).addEventListener("click", async () => {
    try {
      await action(selected()?.job);
      refresh();
    } catch (error) {
      report(error.message);
    }
  });
}

onClick("cancel", (job) => call("POST", `${jobPath(job.id)}/cancel`));
onClick("edit", () => {
  const { fine_trace, ...options } = selected().request.options ?? {}; // the form sets it again where it should
  edit({ ...selected().request, options });
});
onClick("download", (job) => save(new Blob([JSON.stringify(job.result)]), `saddled-${job.id}.json`));
onClick("delete", async (job) => {
  if (!confirm("Delete this job and its result?")) return;
  await call("DELETE", jobPath(job.id));
  const others = readAddress().compared.filter((id) => id !== job.id);
  location.replace(address(others[0], others, readAddress().sweep));
});
onClick("cancel-sweep", () => call("POST", `${sweepPath(readAddress().sweep)}/cancel`));
onClick("download-sweep", async () => {
  const { sweep } = readAddress();
  save(await (await send("GET", `${sweepPath(sweep)}/table.csv`)).blob(), `saddled-${sweep}.csv`);
});
onClick("delete-sweep", async () => {
  if (!confirm("Delete this sweep and all its jobs?")) return;
  await call("DELETE", sweepPath(readAddress().sweep));
  location.replace("#");
});
onClick("older", () => nextCursor !== cursors.at(-1) && cursors.push(nextCursor));
onClick("newer", () => cursors.pop());
onClick("forget-key", () => setKey(null));

$("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey($("key").value.trim());
  $("key").value = "";
  refresh();
});

setUpForm(({ job, sweep }) => {
  cursors = [];
  location.hash = address(job, [], sweep);
});

addEventListener("hashchange", async () => {
  await refresh();
  const card = $(selected() ? "job" : "sweep");
  const { top } = card.getBoundingClientRect();
  // On a phone it lies below the form, and a job lies below its sweep.
  if ((top < 0 || top > innerHeight / 2) && !readAddress().compared.length) card.scrollIntoView();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
