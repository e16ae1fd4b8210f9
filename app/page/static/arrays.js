// Vectors and matrices as tables, bars and pictures.

import { extent } from "./chart.js";
import { html, svg, table } from "./dom.js";
import { count, number } from "./format.js";

const MOST_BARS = 400;
const MOST_PIXELS = 1024; // along a side
export const MOST_ROWS = 200;

/** For each entry, its bar and its number. */
export function shares(entries) {
  const [low, high] = extent([0, ...entries]);
  const percent = (length) => `${(100 * length) / (high - low || 1)}%`;
  const bar = (value) =>
    html("b", { style: { left: percent(Math.min(value, 0) - low), width: percent(Math.abs(value)) } });
  return entries.map((value) =>
    html("span", { class: "share" }, html("span", {}, bar(value)), html("span", {}, number(value))),
  );
}

/** A bar for each entry. In a long vector a bar spans the least and the greatest of a run of entries. */
export function bars(entries) {
  const run = Math.ceil(entries.length / MOST_BARS);
  const spans = Array.from({ length: Math.ceil(entries.length / run) }, (_, i) =>
    extent([0, ...entries.slice(i * run, (i + 1) * run)]),
  );
  const [bottom, top] = extent(spans.flat());
  const y = (value) => (100 * (top - value)) / (top - bottom || 1);
  const width = Math.max(spans.length, 16);
  const d = spans.map(([low, high], i) => `M${i} ${y(high)}h${spans.length > 150 ? 1 : 0.8}V${y(low)}H${i}z`).join("");
  return svg(
    "svg",
    { viewBox: `0 0 ${width} 100`, preserveAspectRatio: "none", "aria-hidden": true },
    svg("line", { x1: 0, x2: width, y1: y(0), y2: y(0) }),
    svg("path", { d }),
  );
}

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

export function picture(rows) {
  const [height, width] = [rows.length, rows[0].length].map((length) => Math.min(length, MOST_PIXELS));
  const shade = palette(...extent(rows.flatMap(extent)));
  const image = new ImageData(width, height);
  for (let i = 0; i < height; i++) {
    const row = rows[Math.floor((i * rows.length) / height)];
    for (let j = 0; j < width; j++)
      image.data.set([...shade(row[Math.floor((j * row.length) / width)]), 255], 4 * (i * width + j));
  }
  const ratio = Math.min(Math.max(rows[0].length / rows.length, 2 / 3), 6);
  const label = `A matrix of ${count(rows.length)} by ${count(rows[0].length)}`;
  const canvas = html("canvas", { width, height, role: "img", "aria-label": label, style: { "aspect-ratio": ratio } });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** A small matrix in numbers, each cell shaded by its size. */
export function cells(rows) {
  const entries = rows.flat();
  const largest = Math.max(...entries.map(Math.abs)) || 1;
  const shade = (value) => `color-mix(in srgb, var(--colour) ${(35 * Math.abs(value)) / largest}%, transparent)`;
  const cell = (value) => html("td", { style: { background: shade(value) } }, number(value));
  return html(
    "div",
    { class: "scrolls" },
    html(
      "table",
      { class: "cells" },
      rows.map((row) => html("tr", {}, row.map(cell))),
    ),
  );
}

/** A table of named things that may be very long. `row` makes the cells of one. */
export function listing(header, items, row) {
  const rest = items.length - MOST_ROWS;
  const more = rest > 0 && html("p", { class: "muted" }, `and ${count(rest)} more, in the download`);
  return html("div", { class: "scrolls" }, table(items.slice(0, MOST_ROWS).map(row), { kind: "named", header }), more);
}
