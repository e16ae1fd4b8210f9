// The editor's data: numbers that are typed, arrays that came with a sample, and uploaded files.

import { call } from "./api.js";
import { picture } from "./arrays.js";
import { $, html } from "./dom.js";
import { count } from "./format.js";

const LONGEST_TYPED = 120; // characters of JSON
const held = new WeakMap(); // for a row whose value is not typed, that value

export const dataRows = () => [...$("data").children];
export const nameOf = (row) => row.firstChild.value.trim();

/** Raises a SyntaxError if what was typed is not numbers. A list may leave out its brackets. */
export function valueOf(row) {
  if (held.has(row)) return held.get(row);
  const text = row.children[1].value.replaceAll("−", "-").replace(/(?<!\d)\.(?=\d)/g, "0.");
  const items = JSON.parse(`[${text}]`);
  if (!items.length || !items.flat(2).every(Number.isFinite)) throw new SyntaxError();
  return items.length === 1 ? items[0] : items;
}

export function showData(data) {
  $("data").replaceChildren();
  for (const [name, value] of Object.entries(data)) addDatum(name, value?.format === "dense" ? value.values : value);
}

export function addDatum(name, value, words = describe(value)) {
  const text = JSON.stringify(value);
  const typed = !value?.format && text.length <= LONGEST_TYPED;
  const remove = html("button", { type: "button", class: "quiet small", "aria-label": `Remove ${name}` }, "×");
  const content = typed
    ? html("input", { value: text.replaceAll(",", ", "), "aria-label": `Value of ${name}` })
    : html("span", { class: "muted" }, Array.isArray(value[0]) && picture(value), words);
  const row = html("li", {}, html("input", { value: name, "aria-label": "Name of the datum" }), content, remove);
  if (!typed) held.set(row, value);
  remove.addEventListener("click", () => {
    row.remove();
    changed();
  });
  const former = dataRows().find((other) => nameOf(other) === name);
  former ? former.replaceWith(row) : $("data").append(row);
  return row;
}

const changed = () => $("data").dispatchEvent(new Event("input", { bubbles: true }));
const by = (shape) => shape.map(count).join(" by ");

function describe(value) {
  if (value?.format) return value.shape ? `${by(value.shape)}, sparse` : "an uploaded file";
  return Array.isArray(value?.[0]) ? by([value.length, value[0].length]) : `${count(value?.length ?? 1)} entries`;
}

export const asName = (text) => text.replace(/[^\p{L}\p{N}_]+/gu, "_").replace(/^(?=\p{N}|$)/u, "_").slice(0, 40);

/** Uploads a file as a datum named after it, and gives the warnings of reading it. */
export async function addFile(file, name = asName(file.name.replace(/\..*/, "")), without = []) {
  const query = new URLSearchParams(without.map((header) => ["without", header]));
  const stored = await call("POST", `matrices?${query}`, file);
  const row = addUpload(name, stored.id, `${by(stored.shape)}, from ${file.name}`);
  if (stored.labels) addUpload(`${name}_labels`, stored.labels, `${count(stored.shape[0])} labels, from ${file.name}`);
  if (stored.headers?.length > 1) row.append(columnPicker(row, file, stored.headers, without));
  changed();
  return stored.warnings;
}

const addUpload = (name, id, words) => addDatum(name, { format: "upload", id }, words);

/** Moves one column of a table into a datum of its own, as the target of a fit is. */
function columnPicker(row, file, headers, without) {
  const options = [new Option("Split off a column…", ""), ...headers.map((header) => new Option(header, header))];
  const select = html("select", { "aria-label": `Split a column off ${nameOf(row)}` }, options);
  select.addEventListener("change", async () => {
    const header = select.value;
    try {
      const column = await call("POST", `matrices?${new URLSearchParams({ column: header })}`, file);
      addUpload(asName(header), column.id, `${count(column.shape[0])} entries, the column ${header}`);
      await addFile(file, nameOf(row), [...without, header]);
    } catch (error) {
      row.append(html("p", { class: "notice" }, error.message));
    }
  });
  return select;
}
