// A result's point by name: variables, multipliers beside their constraints, and a file's prices or strategies.

import { MOST_ROWS, bars, cells, listing, picture, shares } from "./arrays.js";
import { extent } from "./chart.js";
import { colour, html } from "./dom.js";
import { count, gap, number } from "./format.js";

const LONGEST_TABLE = 12;
const WIDEST_TABLE = 6;
const LISTED_ENTRIES = 4;
const MOST_FIGURES = 24;

export function answer(result, request) {
  if (result.status === "no_saddle_point")
    return [html("p", { class: "muted" }, "There is none. The message says why.")];
  if (result.source) return (result.source.type === "game" ? game : program)(result);
  const named = Object.entries(result.variables ?? {});
  const variables = named.length
    ? named
    : [
        ["x", result.x],
        ["y", result.y],
      ];
  const maximizes = (name) => (named.length ? Object.hasOwn(request?.model?.maximize ?? {}, name) : name === "y");
  const scalars = variables.filter(([, value]) => !Array.isArray(value));
  const arrays = variables.filter(([, value]) => value.length);
  return [
    ...arrays
      .slice(0, MOST_FIGURES)
      .flatMap(([name, value]) => [
        figure(name, value, maximizes(name) ? 1 : 0),
        ...(maximizes(name) ? [] : dataToCompare(value, request, arrays)),
      ]),
    arrays.length > MOST_FIGURES &&
      listing(["variable", "entries"], arrays.slice(MOST_FIGURES), ([name, value]) => [name, brief(value.flat())]),
    scalars.length && listing(["variable", "value"], scalars, ([name, value]) => [name, number(value, 6)]),
    result.multipliers?.length && multipliers(result.multipliers, request),
  ].filter(Boolean);
}

const isMatrix = (value) => Array.isArray(value?.[0]);
const isPicture = (value) => isMatrix(value) && (value.length > LONGEST_TABLE || value[0].length > WIDEST_TABLE);
const note = (text) => html("span", { class: "muted" }, text);

function figure(name, value, index, kind = "") {
  let [caption, body] = [[], null];
  if (isPicture(value)) {
    const [low, high] = extent(value.flatMap(extent)).map((end) => number(end, 3));
    [caption, body] = [
      note(`${kind}${count(value.length)} by ${count(value[0].length)}, from ${low} to ${high}`),
      picture(value),
    ];
  } else if (isMatrix(value)) body = cells(value);
  else if (value.length > LONGEST_TABLE) [caption, body] = [brief(value), bars(value)];
  else body = listing(null, shares(value), (share, i) => [String(i), share]);
  return html(
    "figure",
    { style: colour(index), "data-name": name },
    html("figcaption", {}, html("i", {}, name), caption),
    body,
  );
}

/** Beside the first picture stands a datum of its shape: the noisy image, or the costs of a transport plan. */
function dataToCompare(value, request, arrays) {
  if (value !== arrays.map(([, each]) => each).find(isPicture)) return [];
  const data = Object.entries(request?.model?.data ?? {}).map(([name, datum]) => [name, datum?.values ?? datum]);
  const alike = data.filter(
    ([, rows]) => isMatrix(rows) && rows.length === value.length && rows[0].length === value[0].length,
  );
  return alike.slice(0, 1).map(([name, rows]) => figure(name, rows, 7, "given, "));
}

function brief(entries) {
  const listed = entries
    .slice(0, LISTED_ENTRIES)
    .map((entry) => number(entry))
    .join(", ");
  return html("span", {}, listed, entries.length > LISTED_ENTRIES && note(` … ${count(entries.length)} entries`));
}

function multipliers(all, request) {
  const row = ({ pointer, values }) => {
    const text = request?.model?.subject_to?.[pointer.match(/^\/model\/subject_to\/(\d+)$/)?.[1]] ?? pointer;
    const drawn = values.length > LISTED_ENTRIES && html("figure", { style: colour(2) }, bars(values));
    return [html("code", {}, text.slice(0, 120)), html("div", {}, drawn, brief(values))];
  };
  return html("div", { id: "multipliers", class: "wide" }, listing(["constraint", "multipliers"], all, row));
}

function program({ variables, source: { prices, activities, reduced_costs: costs } }) {
  const both = (header, first, second) =>
    listing(header, Object.keys(first), (name) => [name, number(first[name], 6), number(second[name], 6)]);
  return [
    both(["column", "value", "reduced cost"], variables, costs),
    both(["row", "activity", "price"], activities, prices),
  ];
}

function game({ source: { players, exploitability } }) {
  const strategy = ({ name, payoff, behaviour }, i) => {
    const choices = Object.entries(behaviour).flatMap(([set, choice]) =>
      Object.entries(choice).map(([action, chance], k) => ({ set: k ? "" : set, action, chance })),
    );
    const drawn = shares([1, ...choices.slice(0, MOST_ROWS).map(({ chance }) => Number(chance.toFixed(4)))]).slice(1);
    const row = ({ set, action }, k) => ("" in behaviour ? [action, drawn[k]] : [set, action, drawn[k]]);
    const caption = html("figcaption", {}, html("i", {}, name), note(`expects ${number(payoff, 6)}`));
    return html("figure", { style: colour(1 - i), "data-name": name }, caption, listing(null, choices, row));
  };
  const words = `Exploitability: best responses gain the two players at most ${gap(exploitability)} together.`;
  return [...players.map(strategy), ...(exploitability == null ? [] : [html("p", { class: "muted wide" }, words)])];
}
