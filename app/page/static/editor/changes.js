// Changes to the draft. None of them loses typed work: a view keeps its own text, and a replaced draft is shelved.

import { state, update } from "../state.js";
import {
  BLANK,
  Mistake,
  PLAYERS,
  datumOf,
  formulasOf,
  readDatum,
  requestOfFormulas,
  requestOfJson,
  variedChoices,
  variedIn,
} from "./draft.js";
import { sampleDraft } from "./samples.js";
import { writeJson } from "./text.js";

const MOST_SHELVED = 5;

/** Changes what is swept or compared, which both views share. */
export const changeStudy = (changes) => update({ draft: { ...state.draft, ...changes, typed: true, sample: "" } });

/** Changes the fields of a view, by default the one on show. */
export const change = (changes, view = state.draft.view) =>
  changeStudy({ ...changes, ahead: [...new Set([...state.draft.ahead, view])] });

export const changeData = (data) => change({ data }, "formulas");

export const changeDatum = (key, changes) =>
  changeData(state.draft.data.map((datum) => (datum.key === key ? { ...datum, ...changes } : datum)));

export function removeDatum(key) {
  changeData(state.draft.data.filter((datum) => datum.key !== key));
  update({ attention: { id: "add-datum" } });
}

/** The first of these names that no datum and no variable has, or else the last with a number. */
export function freeName(...wishes) {
  const declared = PLAYERS.flatMap((player) => state.draft[player].split(/[^\p{L}\p{N}_]+/u));
  const taken = new Set([...state.draft.data.map(({ name }) => name.trim()), ...declared]);
  const numbered = Array.from({ length: taken.size + 1 }, (_, i) => `${wishes.at(-1)}${i + 2}`);
  return [...wishes, ...numbered].find((name) => !taken.has(name));
}

export function addDatum() {
  const datum = datumOf(freeName(..."abcdefghk"), 1);
  changeData([...state.draft.data, datum]);
  update({ attention: { id: `value-${datum.key}` } });
}

export const setOption = (name, typed) => change({ options: { ...state.draft.options, [name]: typed } });

export function removeOption(name) {
  const { [name]: _, ...options } = state.draft.options;
  change({ options });
  update({ attention: { id: "add-option" } });
}

const firstField = (draft) => (draft.view === "json" ? "request" : "objective");

export function replaceDraft(draft, attention = { id: firstField(draft) }) {
  const others = state.shelf.filter((each) => each !== draft);
  const shelf = state.draft.typed && state.draft !== draft ? [...others, state.draft].slice(-MOST_SHELVED) : others;
  update({ draft, shelf, verdict: null, notes: [], attention });
}

export const bringBack = () => replaceDraft(state.shelf.at(-1));

/** The name "" stands for an empty editor. */
export function pickSample(name) {
  if (state.draft.typed && !confirm(`Replace what you have typed with ${name ? `“${name}”` : "an empty problem"}?`))
    return update({});
  replaceDraft(name ? sampleDraft(name) : BLANK, null);
}

/** What the view on show holds, as the fields of the other. Null if they cannot hold it. */
export function translation(draft) {
  if (draft.view === "json") {
    const formulas = formulasOf(requestOfJson(draft));
    const stated = (datum) => JSON.stringify([datum.name.trim(), readDatum(datum).value ?? datum.value, datum.labels]);
    const before = new Map(draft.data.map((datum) => [stated(datum), datum]));
    return formulas && { ...formulas, data: formulas.data.map((datum) => before.get(stated(datum)) ?? datum) };
  }
  if (![draft.objective, draft.minimize, draft.maximize].join("").trim() && !draft.data.length) return { json: "" };
  try {
    return { json: writeJson(requestOfFormulas(draft, true)) };
  } catch (error) {
    if (error instanceof Mistake) return null;
    throw error;
  }
}

export const otherView = (view) => (view === "json" ? "formulas" : "json");

/** Whether a view holds something that the other lacks. */
export const isAhead = (draft, view) =>
  draft.ahead.includes(view) && (view === "formulas" || Boolean(draft.json.trim()));

/** `view` takes over what is new in the other, unless it holds work of its own. `overwrite` shelves that work. */
export function switchView(view, overwrite = false) {
  const from = { ...state.draft, view: otherView(view) };
  const isBehind = isAhead(from, from.view) || (view === "json" && !from.json.trim());
  const translated = (overwrite || (isBehind && !isAhead(from, view))) && translation(from);
  const draft = { ...from, view, ...(translated && { ...translated, ahead: [] }) };
  const pointer = from.varied && variedIn(from)?.pointer;
  draft.varied = variedChoices(draft).find((choice) => choice.pointer === pointer)?.id ?? from.varied;
  overwrite ? replaceDraft(draft) : update({ draft, verdict: null });
}
