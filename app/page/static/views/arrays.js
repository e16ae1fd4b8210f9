// Vectors and matrices as bars, pictures and tables.

import { number, shapeOf, size } from "../format.js";
import { choose } from "../state.js";
import { extent } from "./chart.js";
import { Button, colour, html, note, pure } from "./parts.js";
import { CsvButton, Sheet } from "./sheet.js";

const MOST_BARS = 400;
const MOST_PIXELS = 1024; // along a side
const LONGEST_PLAIN = 12; // rows, and
const WIDEST_PLAIN = 6; // columns, of an array that needs no drawing

export const isMatrix = (value) => Array.isArray(value?.[0]);
export const isPicture = (value) => isMatrix(value) && (value.length > LONGEST_PLAIN || value[0].length > WIDEST_PLAIN);
export const extentOf = (value) => extent(isMatrix(value) ? value.flatMap(extent) : value);

/** A number beside its bar, on a scale that spans `low`, `high` and 0. */
export function share(value, text, [low, high]) {
  const from = Math.min(low, 0);
  const percent = (length) => `${(100 * length) / (Math.max(high, 0) - from || 1)}%`;
  const style = { left: percent(Math.min(value, 0) - from), width: percent(Math.abs(value)) };
  return html`<span class="share"><span><b style=${style} /></span><span>${text}</span></span>`;
}

/** A bar for each entry. In a long vector a bar spans the least and the greatest of a run of entries. */
const Bars = pure(({ entries }) => {
  const run = Math.ceil(entries.length / MOST_BARS);
  const spans = Array.from({ length: Math.ceil(entries.length / run) }, (_, i) =>
    extent([0, ...entries.slice(i * run, (i + 1) * run)]),
  );
  const [bottom, top] = extent(spans.flat());
  const y = (value) => (100 * (top - value)) / (top - bottom || 1);
  const width = Math.max(spans.length, 16);
  const d = spans.map(([low, high], i) => `M${i} ${y(high)}h${spans.length > 150 ? 1 : 0.8}V${y(low)}H${i}z`).join("");
  return html`
    <svg viewBox=${`0 0 ${width} 100`} preserveAspectRatio="none" aria-hidden="true">
      <line x1="0" x2=${width} y1=${y(0)} y2=${y(0)} /><path d=${d} />
    </svg>`;
});

/**
 * The colour of an entry. A matrix that is mostly of one sign is grey, as a photograph is, from black at its least to
 * white at its greatest. One with both signs runs from blue through white at 0 to red.
 */
function palette(low, high) {
  const reach = Math.max(-low, high);
  if (Math.min(-low, high) < reach / 2 || !reach)
    return (value) => Array(3).fill((255 * (value - low)) / (high - low || 1));
  return (value) =>
    (value < 0 ? [63, 81, 212] : [214, 69, 69]).map((full) => 255 + ((full - 255) * Math.abs(value)) / reach);
}

export const Picture = pure(({ rows }) => {
  const [height, width] = shapeOf(rows).map((length) => Math.min(length, MOST_PIXELS));
  const paint = (canvas) => {
    if (!canvas) return;
    const shade = palette(...extentOf(rows));
    const image = new ImageData(width, height);
    for (let i = 0; i < height; i++) {
      const row = rows[Math.floor((i * rows.length) / height)];
      for (let j = 0; j < width; j++)
        image.data.set([...shade(row[Math.floor((j * row.length) / width)]), 255], 4 * (i * width + j));
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
  };
  const ratio = Math.min(Math.max(rows[0].length / rows.length, 2 / 3), 6);
  return html`<canvas ref=${paint} width=${width} height=${height} role="img"
    aria-label=${`A matrix of ${size(shapeOf(rows))}`}
    style=${{ aspectRatio: String(ratio) }} />`;
});

/** Rows and columns go by their labels, or else by their indices in a formula. */
function sheetOf(name, value, labels, write, span) {
  const rowName = (i) => labels?.rows?.[i] ?? i;
  const corner = labels?.rows ? "label" : "index";
  if (!isMatrix(value)) {
    const cell = (i, j) => (j ? value[i] : rowName(i));
    return {
      name,
      header: [corner, name],
      length: value.length,
      cell,
      draw: (i, j) => (j ? share(value[i], write(value[i]), span) : null),
    };
  }
  const largest = Math.max(...span.map(Math.abs)) || 1;
  const shaded = (entry) =>
    html`<span class="shaded" style=${{ "--shade": `${(35 * Math.abs(entry)) / largest}%` }}>${write(entry)}</span>`;
  return {
    name,
    header: [corner, ...value[0].map((_, j) => labels?.columns?.[j] ?? j)],
    length: value.length,
    cell: (i, j) => (j ? value[i][j - 1] : rowName(i)),
    draw: (i, j) => (j ? shaded(value[i][j - 1]) : null),
  };
}

/** One vector or matrix. A large one is drawn, and its numbers are a click away unless it is a list with labels. */
export function Figure({ id, name, value, labels, tint, write, choices, isFormula = false, kind = "" }) {
  const span = extentOf(value);
  const sheet = sheetOf(name, value, labels, write, span);
  const isLarge = isMatrix(value) ? isPicture(value) : value.length > LONGEST_PLAIN;
  const isList = Boolean(labels?.rows) && !(isMatrix(value) && value[0].length > WIDEST_PLAIN);
  const isOpen = choices[`${id} open`] ?? (!isLarge || isList);
  const isDrawn = isLarge && !(isList && isOpen && isMatrix(value));
  const ends = span.map((end) => write(end, 3));
  return html`
    <figure class=${isOpen && isMatrix(value) && isLarge ? "wide" : ""} style=${colour(tint)} data-name=${name}>
      <figcaption>
        ${isFormula ? html`<code>${name}</code>` : html`<i>${name}</i>`}
        ${isLarge && note(kind, size(shapeOf(value)), ", from ", ends[0], " to ", ends[1])}
        <span class="actions">
          ${
            isLarge &&
            html`<${Button} class="quiet small" aria-label=${`Numbers of ${name}`} aria-expanded=${isOpen}
            onPress=${() => choose(`${id} open`, !isOpen)}>${isOpen ? "Hide" : "Numbers"}<//>`
          }
          <${CsvButton} sheet=${sheet} />
        </span>
      </figcaption>
      ${isDrawn && (isMatrix(value) ? html`<${Picture} rows=${value} />` : html`<${Bars} entries=${value} />`)}
      ${
        isOpen &&
        html`<${Sheet} id=${id} sheet=${sheet} choices=${choices} write=${write} showsHeader=${isMatrix(value)}
        kind=${isMatrix(value) ? "named cells" : "named"} sizeOf=${isMatrix(value) ? null : (i) => Math.abs(value[i])} />`
      }
    </figure>`;
}

const ROUNDING = 1e-14; // relative to an answer's largest number, some tens of units in the last place
const ALL_DIGITS = 17;

/**
 * Writes the numbers of an answer whose largest is `largest`. What is rounding noise beside that, and tiny too, is
 * written as 0. If all of the answer is that tiny, it is noise about 0.
 */
export function writer(largest, allDigits) {
  const noise = ROUNDING * (largest < ROUNDING / 10 ? 1 : Math.min(largest, 100));
  return (value, digits) => {
    if (allDigits) return number(value, ALL_DIGITS);
    return value && Math.abs(value) < noise
      ? html`<span class="noise" title=${`${value} as computed`}>0</span>`
      : number(value, digits);
  };
}
