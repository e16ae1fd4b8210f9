// What the views are made of. A value in an `html` template is always text, never markup.

import htm from "../vendor/htm.js";
import { Component, h } from "../vendor/preact.js";

export const html = htm.bind(h);

/** A view that is drawn again only when one of its properties is another object. */
export const pure = (draw) =>
  class extends Component {
    shouldComponentUpdate(next) {
      return Object.keys({ ...next, ...this.props }).some((name) => next[name] !== this.props[name]);
    }
    render(props) {
      return draw(props);
    }
  };

export const colour = (index) => ({ "--colour": `var(--c${index % 13})` });
export const note = (...words) => html`<span class="muted">${words}</span>`;
export const folded = (summary, content) => html`<details><summary>${summary}</summary>${content}</details>`;

/** The service quotes formulas in backticks. */
export const prose = (text) => text.split(/`([^`]*)`/).map((piece, i) => (i % 2 ? html`<code>${piece}</code>` : piece));

/** The first cell of a row is its heading. */
export const table = (rows, { kind = "", header } = {}) => html`
  <table class=${kind}>
    ${header && html`<thead><tr>${header.map((cell) => html`<th scope="col">${cell}</th>`)}</tr></thead>`}
    <tbody>
      ${rows.map(([head, ...cells]) => html`<tr><th scope="row">${head}</th>
        ${cells.map((cell) => html`<td>${cell}</td>`)}</tr>`)}
    </tbody>
  </table>`;

export const Notice = ({ lines, ...attributes }) =>
  lines.length > 0 &&
  html`<ul class="notice" ...${attributes}>${lines.map((line) => html`<li>${prose(line)}</li>`)}</ul>`;

/** `choices` are [value, text]. */
export const Select = ({ choices, onPick, ...attributes }) => html`
  <select ...${attributes} onChange=${(event) => onPick(event.target.value)}>
    ${choices.map(([value, text]) => html`<option key=${value} value=${value}>${text}</option>`)}
  </select>`;

export const Chip = ({ type = "checkbox", name, checked, onFlip, children, ...attributes }) => html`
  <label ...${attributes}>
    <input type=${type} name=${name} checked=${checked} onChange=${(event) => onFlip(event.target.checked)} />${children}
  </label>`;

/** A button that keeps the focus while it has nothing to do, as a disabled one would not. */
export const Button = ({ idle = false, onPress, children, ...attributes }) => html`
  <button type="button" class="quiet" ...${attributes} aria-disabled=${idle}
    onClick=${() => idle || onPress()}>${children}</button>`;

/** A field for formulas or numbers. With `lines` it grows with its text. */
export function Field({ lines, value, onType, ...attributes }) {
  const plain = { spellcheck: false, autocapitalize: "off", autocomplete: "off" };
  const rows = lines && value.split("\n", 12).length;
  return h(lines ? "textarea" : "input", {
    rows,
    ...plain,
    ...attributes,
    value,
    onInput: (event) => onType(event.target.value),
  });
}

export function Status({ job, id }) {
  const status = job.result?.status ?? job.state;
  return html`<span id=${id} class="status" data-status=${status}>${status.replaceAll("_", " ")}</span>`;
}
