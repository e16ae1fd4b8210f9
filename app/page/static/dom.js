// Builds elements. Strings always become text nodes, so nothing that a user wrote is ever parsed as markup.

export const $ = (id) => document.getElementById(id);

function fill(element, { style = {}, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const [name, value] of Object.entries(style)) element.style.setProperty(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const colour = (index) => ({ "--colour": `var(--c${index % 13})` });

const row = ([head, ...cells]) => html("tr", {}, html("th", {}, head), cells.map((cell) => html("td", {}, cell)));

/** The first cell of a row is its heading. */
export const table = (rows, { kind = "", header } = {}) =>
  html(
    "table",
    { class: kind },
    header && html("thead", {}, html("tr", {}, header.map((cell) => html("th", {}, cell)))),
    html("tbody", {}, rows.map(row)),
  );

export const folded = (summary, content) => html("details", {}, html("summary", {}, summary), content);

/** Replaces the choices, given as [value, text], and keeps the chosen one if it is still there. */
export function offer(select, choices, preferred = select.value) {
  if (JSON.stringify([...select.options].map((each) => [each.value, each.text])) !== JSON.stringify(choices))
    select.replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  select.value = choices.some(([value]) => value === preferred) ? preferred : choices[0]?.[0];
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function showLines(list, lines) {
  list.replaceChildren(...lines.map((line) => html("li", {}, line)));
  list.hidden = !lines.length;
}

export function showStatus(element, job) {
  const status = job.result?.status ?? job.state;
  element.dataset.status = status;
  element.textContent = status.replaceAll("_", " ");
}
