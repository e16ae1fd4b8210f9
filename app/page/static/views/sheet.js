// A table of any length that can be read in full: by pages, by name, by size, and as a CSV file.
//
// A sheet has `name`, `header`, its number of rows `length`, and `cell(i, j)`, a text or a number. Its first `keys`
// columns (by default one) name the row. `draw(i, j)` may give a cell's view.

import { save } from "../actions.js";
import { count } from "../format.js";
import { choose } from "../state.js";
import { Button, Chip, Field, html, note, table } from "./parts.js";

const ROWS = 100; // of a page
const COLUMNS = 20;
const SHORT = 12; // rows that need no help in finding one

const range = (from, to) => Array.from({ length: Math.max(0, to - from) }, (_, i) => from + i);

/** A text that a spreadsheet would run as a formula gets an apostrophe in front. */
const csvCell = (value) =>
  typeof value === "string"
    ? `"${value.replace(/^(?=[=+\-@\t\r])(?!-\d+(\.\d+)?$)/, "'").replaceAll('"', '""')}"`
    : (value ?? "");

function download({ name, header, length, cell }) {
  const lines = [header, ...range(0, length).map((i) => header.map((_, j) => cell(i, j)))].map(
    (cells) => `${cells.map(csvCell)}\r\n`,
  );
  const mark = lines.some((line) => /[^\0-\x7f]/.test(line)) ? ["\ufeff"] : []; // without it Excel does not read UTF-8
  save(new Blob([...mark, ...lines], { type: "text/csv" }), `${name.slice(0, 60)}.csv`);
}

export const CsvButton = ({ sheet }) =>
  html`<${Button} class="quiet small" aria-label=${`${sheet.name} as CSV`} onPress=${() => download(sheet)}>CSV<//>`;

function Pager({ what, name, page, size, length, onTurn }) {
  const pages = Math.ceil(length / size);
  if (pages < 2) return null;
  const jump = ({ target }) =>
    target.value && onTurn(Math.min(Math.max(Math.trunc(target.valueAsNumber), 1), pages) - 1);
  return html`
    <span class="pager">
      <${Button} class="quiet small" aria-label=${`Earlier ${what} of ${name}`} idle=${page === 0}
        onPress=${() => onTurn(page - 1)}>‹<//>
      ${note(`${what} ${count(page * size + 1)}–${count(Math.min(length, (page + 1) * size))} of ${count(length)}`)}
      <${Button} class="quiet small" aria-label=${`Further ${what} of ${name}`} idle=${page === pages - 1}
        onPress=${() => onTurn(page + 1)}>›<//>
      ${pages > 3 && html`<input type="number" min="1" max=${pages} placeholder="page"
        aria-label=${`Page of ${what} of ${name}`} onInput=${jump} />`}
    </span>`;
}

/** `id` names the reader's choices for it. `write` makes a number's view. `sizeOf(i)` lets the rows be sorted. */
export function Sheet({ id, sheet, choices, write, sizeOf, showsHeader = true, findable = true, kind = "named" }) {
  const { name, header, length, cell, draw, keys = 1 } = sheet;
  const chosen = { page: 0, across: 0, sought: "", sorted: false, ...choices[id] };
  const set = (changes) => choose(id, { ...chosen, ...changes });
  const sought = chosen.sought.trim().toLowerCase();
  let order = range(0, length);
  if (sought)
    order = order.filter((i) => range(0, keys).some((j) => String(cell(i, j)).toLowerCase().includes(sought)));
  if (chosen.sorted) order.sort((a, b) => sizeOf(b) - sizeOf(a));
  const page = Math.min(chosen.page, Math.max(0, Math.ceil(order.length / ROWS) - 1));
  const first = keys + chosen.across * COLUMNS;
  const columns = [...range(0, keys), ...range(first, Math.min(header.length, first + COLUMNS))];
  const view = (i, j) => draw?.(i, j) ?? (j < keys ? String(cell(i, j)) : write(cell(i, j)));
  const rows = order.slice(page * ROWS, (page + 1) * ROWS).map((i) => columns.map((j) => view(i, j)));
  return html`
    <div class="tools">
      ${
        findable &&
        length > SHORT &&
        html`<${Field} aria-label=${`Find in ${name}`} placeholder="find" value=${chosen.sought}
        onType=${(text) => set({ sought: text, page: 0 })} />`
      }
      ${
        sizeOf &&
        length > SHORT &&
        html`<span class="chips">
        <${Chip} checked=${chosen.sorted} onFlip=${(sorted) => set({ sorted, page: 0 })}>largest first<//></span>`
      }
      <${Pager} what="rows" name=${name} page=${page} size=${ROWS} length=${order.length}
        onTurn=${(next) => set({ page: next })} />
      <${Pager} what="columns" name=${name} page=${chosen.across} size=${COLUMNS} length=${header.length - keys}
        onTurn=${(across) => set({ across })} />
    </div>
    <div class="scrolls" key=${page}>${table(rows, { kind, header: showsHeader && columns.map((j) => header[j]) })}</div>`;
}
