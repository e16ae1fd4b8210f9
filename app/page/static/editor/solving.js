// The plan while one types, and the job or the sweep that Solve submits.

import { go } from "../actions.js";
import { ApiError, call, randomId } from "../api.js";
import { state, update } from "../state.js";
import { refresh } from "../sync.js";
import { isEmpty, submissionOf } from "./draft.js";

const PAUSE_MS = 300; // of typing, before the plan is asked for
const REPEAT_MS = 1000; // within which the same submission again is taken for the second half of a double click
const MOST_SENT = 20; // drafts that are kept for Edit
const REFUSALS = [400, 413, 422];

let planning = null; // {draft, timer, controller}
let latest = null; // {text, once, acceptedAt} of the latest submission

function stopPlanning() {
  clearTimeout(planning?.timer);
  planning?.controller.abort();
  planning = null;
}

async function verdictOn(draft, signal) {
  const { body, faults } = submissionOf(draft);
  if (faults || isEmpty(draft)) return { faults };
  try {
    return await call("POST", "plans", body, { signal });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    return REFUSALS.includes(error.status) ? { faults: error.faults } : { unanswered: true };
  }
}

export function planIfStale() {
  const { draft, verdict, access } = state;
  if (access !== "granted" || verdict?.draft === draft) return stopPlanning();
  if (planning?.draft === draft) return;
  stopPlanning();
  const controller = new AbortController();
  const ask = async () => {
    const said = await verdictOn(draft, controller.signal);
    if (!controller.signal.aborted) update({ verdict: { ...said, draft } });
  };
  planning = { draft, controller, timer: setTimeout(ask, PAUSE_MS) };
}

export function showSubmitted(address, attention) {
  update({ cursors: [] });
  go(address, attention);
}

/** A repeat, be it a double click or a second try after a lost answer, carries the same key and so makes no second job. */
function keyFor(text) {
  if (latest?.text !== text || Date.now() - latest.acceptedAt > REPEAT_MS)
    latest = { text, once: randomId(), acceptedAt: Infinity };
  return latest.once;
}

/** `focus` is false to leave the caret in its field. */
export async function solve(focus) {
  const { draft, sending } = state;
  if (sending) return;
  const { body, vary, faults } = submissionOf(draft);
  const refuse = (said) => update({ verdict: { ...said, draft }, attention: { id: "first-fault", focus: false } });
  if (faults) return refuse({ faults });
  const text = vary ? `{"request":${body},"vary":${JSON.stringify(vary)}}` : body;
  update({ sending: true });
  try {
    const { id } = await call("POST", vary ? "sweeps" : "jobs", text, { once: keyFor(text) });
    latest.acceptedAt = Date.now();
    const verdict = state.verdict?.faults ? null : state.verdict;
    update({ verdict, sent: [...state.sent.filter(([other]) => other !== id), [id, draft]].slice(-MOST_SENT) });
    showSubmitted(vary ? { sweep: id } : { selected: id }, { focus });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    refuse({ faults: error.faults, unanswered: !error.status });
    refresh();
  } finally {
    update({ sending: false });
  }
}
