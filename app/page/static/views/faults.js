// Each fault under the field where it lies.

import { PLAYERS, constraintsOf } from "../editor/draft.js";
import { html, prose } from "./parts.js";

const CONTEXT = 14; // characters before a fault that are shown with it

/** The field that a pointer leads to, and the text that its columns count in. */
function placeOf(pointer, draft) {
  const [, top, part, item] = pointer.split("/");
  if (top === "vary") return { field: "values" };
  if (draft.view === "json") return {};
  if (top === "name") return { field: "name" };
  if (top === "options") return part in draft.options || part === "method" ? { field: `option ${part}` } : {};
  if (top !== "model") return {};
  if (part === "data") return { field: draft.data.findLast(({ name }) => name.trim() === item)?.key };
  if (part === "subject_to") return { field: part, text: constraintsOf(draft)[item] };
  return [...PLAYERS, "objective"].includes(part) ? { field: part, text: draft[part] } : {};
}

/** The formula again, with carets under the piece that the message quotes. */
function pointAt(text, column, quoted) {
  const letters = [...text.replace(/\s/g, " ")];
  const from = Math.max(0, column - 1 - CONTEXT);
  const lead = from ? "…" : "";
  const carets = "^".repeat(Math.max(1, [...(quoted ?? "")].length));
  const line = `${lead}${letters.slice(from, from + 200).join("")}\n${" ".repeat(lead.length + column - 1 - from)}`;
  return html`<pre aria-hidden="true">${line}<mark>${carets}</mark></pre>`;
}

/** `under(field)` draws a field's faults, `marks(field)` gives its attributes, and `elsewhere` has the rest in words. */
export function placeFaults(verdict) {
  const placed = (verdict?.faults ?? []).map((fault) => {
    const pointer = fault.pointer.replace(/^\/request(?=\/)/, "");
    return { ...fault, pointer, ...placeOf(pointer, verdict.draft) };
  });
  const draw = (fault) => {
    const [, column, quoted, cause] = fault.detail.match(/^column (\d+)(?:, `(.*?)`)?: (.*)/s) ?? [];
    const parts =
      column && fault.text != null ? [pointAt(fault.text, Number(column), quoted), prose(cause)] : prose(fault.detail);
    return html`<div class="fault" role="alert" id=${fault === placed[0] ? "first-fault" : undefined}>${parts}</div>`;
  };
  return {
    under: (name) => placed.filter(({ field }) => field === name).map(draw),
    marks: (name) => ({ "aria-invalid": placed.some(({ field }) => field === name) }),
    elsewhere: placed
      .filter(({ field }) => !field)
      .map(({ pointer, detail }) => (pointer ? `${pointer}: ` : "") + detail),
  };
}
