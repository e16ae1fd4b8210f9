// The request as formulas or as JSON, and each fault shown under the place where it lies.

import { addDatum, dataRows, nameOf, showData, valueOf } from "./data.js";
import { $, html, showLines } from "./dom.js";

const PLAYERS = ["minimize", "maximize", "local"];
const TRAITS = ["nonneg", "symmetric", "PSD"];
const DECLARATION =
  /\s*([\p{L}_][\p{L}\p{N}_]*)\s*(?:\[\s*(\d+(?:\s*,\s*\d+)?)\s*\])?((?:\s*\b(?:nonneg|symmetric|PSD)\b)*)\s*(?:,|$)/uy;
const CONTEXT = 14; // characters before a fault that are shown with it

let loaded = {}; // the request that the fields were filled from. It keeps what they do not show

/** What the page itself finds wrong, in the form of the service's refusals. */
export class Mistake extends Error {
  constructor(pointer, detail) {
    super(detail);
    this.faults = [{ pointer, detail }];
  }
}

export const showsFormulas = () => $("request").hidden;

export function load(request, asJson = !request.model) {
  loaded = request;
  document.querySelector(`[name=form][value=${asJson ? "json" : "formulas"}]`).checked = true;
  $("formulas").hidden = asJson;
  $("request").hidden = !asJson;
  $("request").value = asJson && Object.keys(request).length ? layOut(request, "") : "";
  const model = (!asJson && request.model) || {};
  for (const player of PLAYERS)
    $(player).value = Object.entries(model[player] ?? {})
      .map(declared)
      .join(", ");
  $("objective").value = model.objective ?? "";
  $("subject_to").value = (model.subject_to ?? []).map((text) => text.replace(/\s*\n\s*/g, " ")).join("\n");
  showData(model.data ?? {});
  offerLocals();
  showFaults([]);
}

/** A job of a sample that was changed says so in its name. */
export function markEdited() {
  const { name, ...rest } = loaded;
  if (showsFormulas() && name) loaded = { ...rest, name: name.replace(/(, edited)?$/, ", edited").slice(0, 200) };
}

function offerLocals() {
  const needed = $("local").value || /saddle_(max|min)/.test($("objective").value + $("subject_to").value);
  $("local").parentNode.hidden = $("local").labels[0].hidden = !needed;
}

const declared = ([name, variable]) =>
  [name + (variable.shape?.length ? `[${variable.shape}]` : ""), ...TRAITS.filter((trait) => variable[trait])].join(
    " ",
  );

function variablesOf(player) {
  const text = $(player).value.trimEnd();
  const variables = new Map();
  for (let at = 0; at < text.length; at = DECLARATION.lastIndex) {
    DECLARATION.lastIndex = at;
    const [, name, lengths, traits] = DECLARATION.exec(text) ?? [];
    const column = at + text.slice(at).search(/\S/) + 1;
    const advice = name ? `${name} is declared twice` : "write variables as t, x[30] nonneg, S[4,4] PSD";
    if (!name || variables.has(name)) throw new Mistake(`/model/${player}`, `column ${column}: ${advice}`);
    const shape = lengths?.split(",").map(Number) ?? [];
    const before = loaded.model?.[player]?.[name];
    const start = String(before?.shape ?? []) === String(shape) ? before?.start : undefined;
    variables.set(name, {
      shape,
      start,
      ...Object.fromEntries(traits.match(/\w+/g)?.map((trait) => [trait, true]) ?? []),
    });
  }
  return Object.fromEntries(variables);
}

function dataOf() {
  const data = new Map();
  for (const row of dataRows()) {
    const pointer = `/model/data/${nameOf(row)}`;
    if (data.has(nameOf(row))) throw new Mistake(pointer, "two data have this name");
    try {
      data.set(nameOf(row), valueOf(row));
    } catch (error) {
      throw new Mistake(pointer, error.message);
    }
  }
  return Object.fromEntries(data);
}

const constraints = () =>
  $("subject_to")
    .value.split("\n")
    .filter((line) => line.trim());

export const isEmpty = () => !$(showsFormulas() ? "objective" : "request").value.trim();

/** The request, or null for text that cannot be rewritten faithfully. The service then says what is wrong with it. */
export function current() {
  if (showsFormulas()) {
    const players = PLAYERS.map((player) => [player, variablesOf(player)]).filter(
      ([, each]) => Object.keys(each).length,
    );
    const { problem, source, model: before, ...rest } = loaded;
    const formulas = { data: dataOf(), objective: $("objective").value, subject_to: constraints() };
    return { ...rest, model: { ...Object.fromEntries(players), ...formulas, constants: before?.constants } };
  }
  try {
    const pasted = JSON.parse($("request").value, finiteOnly);
    if ("problem" in pasted || "model" in pasted) return pasted;
    return "x" in pasted ? { problem: pasted } : "objective" in pasted ? { model: pasted } : null;
  } catch {
    return null;
  }
}

function finiteOnly(_, value) {
  if (Math.abs(typeof value === "number" ? value : 0) === Infinity) throw new RangeError("it would be sent as null");
  return value;
}

/** JSON with each vector, and each short object, on one line. */
function layOut(value, indent) {
  const flat = JSON.stringify(value);
  if (typeof value !== "object" || typeof value?.[0] === "number" || flat.length < 50) return flat;
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  const lines = entries.map(
    ([key, item]) => inner + (open === "{" ? `${JSON.stringify(key)}: ` : "") + layOut(item, inner),
  );
  return `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}

/** The field that a pointer leads to, and the text that its columns count in. */
function placeOf(pointer) {
  const [, part, item] = pointer.match(/^(?:\/request)?\/model\/(\w+)(?:\/([^/]*))?/) ?? [];
  if (!showsFormulas()) return {};
  if (part === "data") return { field: dataRows().findLast((row) => nameOf(row) === item)?.lastChild };
  if (part === "subject_to") return { field: $(part), text: constraints()[item] };
  return [...PLAYERS, "objective"].includes(part) ? { field: $(part), text: $(part).value } : {};
}

/** The formula again, with carets under the piece that the message quotes. */
function pointAt(text, column, quoted) {
  const letters = [...text.replace(/\s/g, " ")];
  const from = Math.max(0, column - 1 - CONTEXT);
  const lead = from ? "…" : "";
  const carets = "^".repeat(Math.max(1, [...(quoted ?? "")].length));
  const line = `${lead}${letters.slice(from, from + 200).join("")}\n${" ".repeat(lead.length + column - 1 - from)}`;
  return html("pre", { "aria-hidden": true }, line, html("mark", {}, carets));
}

export function showFaults(faults) {
  for (const old of document.querySelectorAll(".fault")) old.remove();
  for (const field of document.querySelectorAll("[aria-invalid]")) field.removeAttribute("aria-invalid");
  const elsewhere = [];
  for (const { pointer, detail } of faults) {
    const { field, text } = placeOf(pointer);
    if (!field) {
      elsewhere.push((pointer ? `${pointer.replace(/^\/request(?=\/)/, "")}: ` : "") + detail);
      continue;
    }
    const [, column, quoted, cause] = detail.match(/^column (\d+)(?:, `(.*?)`)?: (.*)/s) ?? [];
    const parts = column && text != null ? [pointAt(text, Number(column), quoted), cause] : [detail];
    if (!field.closest("#data")) field.setAttribute("aria-invalid", true);
    field.parentNode.append(html("div", { class: "fault", role: "alert" }, parts));
  }
  showLines($("refusals"), elsewhere);
}

/** A request in the `problem` form has no formulas, so that switch starts an empty model. */
function switchForm({ target }) {
  const asJson = target.value === "json";
  try {
    const request = isEmpty() && !dataRows().length ? {} : current();
    if (!request) throw new Mistake("", "This is not a request in JSON yet. Mend it or clear it first.");
    load(asJson || request.model ? request : {}, asJson);
    $("new-job").dispatchEvent(new Event("input"));
  } catch (error) {
    document.querySelector(`[name=form][value=${asJson ? "formulas" : "json"}]`).checked = true;
    showFaults(error.faults ?? [{ pointer: "", detail: "This model is not in a form that the fields can show." }]);
  }
}

for (const input of document.querySelectorAll("[name=form]")) input.addEventListener("change", switchForm);
for (const field of document.querySelectorAll("#formulas :is(input, textarea)")) {
  Object.assign(field, { spellcheck: false, autocapitalize: "off", autocomplete: "off" });
}
$("formulas").addEventListener("input", offerLocals);
$("add-datum").addEventListener("click", () => {
  const taken = dataRows().map(nameOf);
  addDatum([..."abcdefghk"].find((name) => !taken.includes(name)) ?? `c${taken.length}`, 1).firstChild.select();
});
