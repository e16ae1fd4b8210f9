// The editor's data: numbers that are typed, arrays that came with a sample, and uploaded files.

import { call } from "./api.js";
import { picture } from "./arrays.js";
import { $, html } from "./dom.js";
import { count } from "./format.js";

const LONGEST_TYPED = 120; // characters of JSON
const held = new WeakMap(); // for a row whose value is not typed, that value

export const dataRows = () => [...$("data").children];
export const nameOf = (row) => row.firstChild.value.trim();

/** Raises a SyntaxError that says what the row lacks. A list may leave out its brackets. */
export function valueOf(row) {
  if (awaits(row)) throw new SyntaxError(`drop the file ${awaits(row)} on this page`);
  if (held.has(row)) return held.get(row);
  const text = row.children[1].value.replaceAll("−", "-").replace(/(?<!\d)\.(?=\d)/g, "0.");
  try {
    const items = JSON.parse(`[${text}]`);
    if (items.length && items.flat(2).every(Number.isFinite)) return items.length === 1 ? items[0] : items;
  } catch {
    // one message serves for both
  }
  throw new SyntaxError("write a number, a list as 1, 2, 3, or rows as [1, 2], [3, 4]");
}

/** The name of the file that a row stands for, in a request that was written for the command line. */
const awaits = (row) => held.get(row)?.format === "file" && String(held.get(row).path).split(/[/\\]/).at(-1);

export function showData(data) {
  $("data").replaceChildren();
  for (const [name, value] of Object.entries(data)) {
    addDatum(
      name,
      typeof value === "string" ? { format: "file", path: value } : value?.format === "dense" ? value.values : value,
    );
  }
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
  if (value?.format === "file") return `from ${value.path}`;
  if (value?.format) return value.shape ? `${by(value.shape)}, sparse` : "an uploaded file";
  return Array.isArray(value?.[0]) ? by([value.length, value[0].length]) : `${count(value?.length ?? 1)} entries`;
}

const asName = (text) =>
  text
    .replace(/[^\p{L}\p{N}_]+/gu, "_")
    .replace(/^(?=\p{N}|$)/u, "_")
    .slice(0, 40);

/** Uploads a file for the rows that await it, or else as a datum named after it. Gives the warnings of reading it. */
export async function addFile(file) {
  const waiting = dataRows().filter((row) => awaits(row) === file.name);
  if (!waiting.length) return addTable(file, asName(file.name.replace(/\..*/, "")), []);
  const warnings = [];
  for (const row of waiting) {
    const picks = ["part", "column", "without"].flatMap((key) =>
      [held.get(row)[key] ?? []].flat().map((each) => [key, each]),
    );
    const stored = await call("POST", `matrices?${new URLSearchParams(picks)}`, file);
    addUpload(nameOf(row), stored.id, `${by(stored.shape)}, from ${file.name}`);
    warnings.push(...stored.warnings);
  }
  changed();
  return [...new Set(warnings)];
}

async function addTable(file, name, without) {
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
      await addTable(file, nameOf(row), [...without, header]);
    } catch (error) {
      row.append(html("p", { class: "notice" }, error.message));
    }
  });
  return select;
}
