// All that the page knows. Values are replaced, never changed in place, so that a view can tell by identity what is new.

import { readAddress } from "./address.js";
import { sampleDraft } from "./editor/samples.js";

const STORED = "saddled.work.1"; // the number is that of the drafts' layout
const KEEP_MS = 300; // after the last change to the work

/** What the service has told one key. */
export const NOTHING_FETCHED = {
  listing: { rows: [], next: null }, // each row is a job, or a sweep without its rows
  cursors: [], // one for each step to older jobs
  entries: new Map(), // by id: {job, points, request, query}, or null for a job that is gone
  study: null, // the sweep in the address: {id, sweep, scalars, curves}. Its `sweep` is null if it is gone
  verdict: null, // {draft, plan, warnings, faults}: what the service said of a draft
};

export let state = {
  access: "unknown", // then "granted", "needs a key" or "refused"
  address: readAddress(),
  outage: null, // why the latest refresh failed
  failure: null, // why the latest action on a job or a sweep failed
  methods: [],
  optionFields: {}, // the schema of each option
  ...NOTHING_FETCHED,

  draft: sampleDraft(), // what the editor holds
  shelf: [], // typed drafts that were replaced, the latest last
  sent: [], // [id, draft] for the latest jobs and sweeps of this tab, so that Edit gives back what was typed
  ...JSON.parse(sessionStorage.getItem(STORED)),
  unkept: false, // whether the draft is too large for the tab's storage
  sending: false,
  notes: [], // about the latest files

  choices: {}, // of the reader, in the plots and tables on show
  attention: null, // {id, focus}: the element to go to
  dragging: false,
};

let watcher;
let due = false;
let keeping = null;
let forgotten = false;

export const watch = (draw) => (watcher = draw);

export function update(changes) {
  state = { ...state, ...changes };
  if (["draft", "shelf", "sent"].some((name) => name in changes)) {
    clearTimeout(keeping);
    keeping = setTimeout(keep, KEEP_MS);
  }
  if (due) return;
  due = true;
  queueMicrotask(() => {
    due = false;
    watcher();
  });
}

export const choose = (name, value) => update({ choices: { ...state.choices, [name]: value } });

/** Writes the work to the tab's storage, giving up the oldest first. False if the draft itself does not fit. */
export function keep() {
  if (forgotten) return true;
  if (keeping === null) return !state.unkept;
  clearTimeout(keeping);
  keeping = null;
  const { draft, shelf, sent } = state;
  const fits = (work) => {
    try {
      sessionStorage.setItem(STORED, JSON.stringify(work));
      return true;
    } catch {
      return false;
    }
  };
  const kept = [{ draft, shelf, sent }, { draft, shelf, sent: sent.slice(-1) }, { draft, shelf }, { draft }].some(fits);
  if (!kept) sessionStorage.removeItem(STORED);
  update({ unkept: !kept });
  return kept;
}

/** Starts the tab afresh. A new document cannot hold a leftover of the old one, nor get a late answer meant for it. */
export function forgetEverything() {
  forgotten = true;
  sessionStorage.clear();
  update({ ...NOTHING_FETCHED, access: "unknown" });
  location.replace(location.pathname);
}
