// What the reader can do outside the editor: go somewhere, and cancel, delete, download or edit what is on show.

import { link, readAddress } from "./address.js";
import { ApiError, call, jobPath, send, setKey, sweepPath, unlessGone } from "./api.js";
import { replaceDraft } from "./editor/changes.js";
import { draftOf } from "./editor/draft.js";
import { state, update } from "./state.js";
import { refresh } from "./sync.js";

const headingOf = ({ selected, sweep }) => (selected ? "job-name" : sweep ? "sweep-name" : "jobs-heading");

function arrive(attention) {
  const address = readAddress();
  const stays = ([name]) =>
    name.startsWith("plot ") || (name.startsWith("sweep ") && address.sweep === state.address.sweep);
  const choices = Object.fromEntries(Object.entries(state.choices).filter(stays));
  update({ address, choices, failure: null, attention: attention && { id: headingOf(address), ...attention } });
  refresh();
}

/** `attention` is null to leave the focus and the scroll where they are. */
export function go(address, attention = {}) {
  location.hash = link(address);
  arrive(attention);
}

/** After a link, Back or Forward. */
export function followAddress() {
  const address = readAddress();
  if (link(address) !== link(state.address)) arrive(address.selected || address.sweep ? {} : null);
}

export function compare(id, wanted) {
  const { selected, plotted } = state.address;
  const ids = wanted ? [...plotted, id] : plotted.filter((other) => other !== id);
  go({ selected: ids.includes(selected) ? selected : ids[0], compared: ids.length > 1 ? ids : [] }, null);
}

export function turnPage(cursors) {
  update({ cursors });
  refresh();
}

export function useKey(key) {
  setKey(key);
  update({ attention: { id: "sample" } });
  refresh();
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** An action that calls the service. Its refusal is shown until the next one. */
const calling =
  (action) =>
  async (...given) => {
    update({ failure: null });
    try {
      await action(...given);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      update({ failure: error.status ? error.message : null }); // the refresh tells of an outage, while it lasts
    }
    refresh();
  };

function leave(address) {
  history.replaceState(null, "", link(address));
  arrive({});
}

export const cancelJob = calling(async ({ id }) => {
  await call("POST", `${jobPath(id)}/cancel`);
  update({ attention: { id: "job-name" } });
});

export const cancelSweep = calling(async ({ id }) => {
  await call("POST", `${sweepPath(id)}/cancel`);
  update({ attention: { id: "sweep-name" } });
});

export const deleteJob = calling(async ({ id }) => {
  if (!confirm("Delete this job and its result?")) return;
  await call("DELETE", jobPath(id));
  const others = state.address.compared.filter((other) => other !== id);
  leave({ selected: others[0], compared: others, sweep: state.address.sweep });
});

export const deleteSweep = calling(async ({ id }) => {
  if (!confirm("Delete this sweep and all its jobs?")) return;
  await call("DELETE", sweepPath(id));
  leave({});
});

export const downloadJob = ({ id, result }) => save(new Blob([JSON.stringify(result)]), `saddled-${id}.json`);

export const downloadSweep = calling(async ({ id }) =>
  save(await (await send("GET", `${sweepPath(id)}/table.csv`)).blob(), `saddled-${id}.csv`),
);

/** What was typed for it, if this tab sent it. */
export const typedFor = ({ id }) => state.sent.findLast(([sent]) => sent === id)?.[1];

/** The draft of a request that was not typed here. The service knows the shapes of its uploads. */
async function draftOfStored(request, study) {
  const draft = draftOf(request, study);
  const described = async (datum) => {
    if (datum.value?.format !== "upload") return datum;
    return { ...datum, upload: { shape: (await unlessGone(`matrices/${encodeURIComponent(datum.value.id)}`))?.shape } };
  };
  return { ...draft, data: await Promise.all(draft.data.map(described)) };
}

export const editJob = calling(async (job, request) => {
  const stated = async () => draftOfStored(request ?? (await call("GET", `${jobPath(job.id)}/request`)));
  replaceDraft(typedFor(job) ?? (await stated()));
});

/** The editor can state a sweep over the schemes and over one list of numbers. Null for any other. */
export function studyOf({ rows }) {
  const taken = (pointer) => [...new Set(rows.map((row) => row.values[pointer]))];
  const pointers = Object.keys(rows[0].values);
  const [varied, ...more] = pointers.filter((pointer) => pointer !== "/options/method");
  if (more.length || (varied && !taken(varied).every(Number.isFinite))) return null;
  const schemes = pointers.includes("/options/method") ? { schemes: taken("/options/method") } : {};
  return { ...schemes, ...(varied && { varied, values: taken(varied).join(", ") }) };
}

export const editSweep = calling(async (sweep) => {
  const { job } = sweep.rows.find((row) => row.job);
  const stated = async () => draftOfStored(await call("GET", `${jobPath(job.id)}/request`), studyOf(sweep));
  replaceDraft(typedFor(sweep) ?? (await stated()));
});
