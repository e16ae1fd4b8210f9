// A result's point by name: variables, multipliers beside their constraints, and a file's prices or strategies.

import { remembered } from "../editor/draft.js";
import { count, gap, shapeOf } from "../format.js";
import { choose } from "../state.js";
import { Figure, extentOf, isMatrix, isPicture, share } from "./arrays.js";
import { Button, colour, html, note } from "./parts.js";
import { CsvButton, Sheet } from "./sheet.js";

const FIGURES = 24; // that are drawn at first, and at each request for more

function variablesOf(result) {
  const named = Object.entries(result.variables ?? {});
  return (
    named.length
      ? named
      : [
          ["x", result.x],
          ["y", result.y],
        ]
  ).filter(([, value]) => value?.length !== 0);
}

/** The size of the largest number in a result's point and multipliers. */
export const largestIn = remembered((result) =>
  [
    ...variablesOf(result).map(([, value]) => value),
    ...(result.multipliers ?? []).map(({ values }) => values),
    result.value ?? 0,
  ]
    .filter((value) => value?.length !== 0)
    .reduce((most, value) => Math.max(most, ...(Array.isArray(value) ? extentOf(value) : [value]).map(Math.abs)), 0),
);

/** A table of single numbers by name. `rows` hold a name and then numbers. */
function listing(id, name, header, rows, { write, choices }, code = false) {
  const draw = (i, j) => (j ? write(rows[i][j], 6) : code ? html`<code>${rows[i][0]}</code>` : null);
  const sheet = { name, header, length: rows.length, cell: (i, j) => rows[i][j], draw };
  return html`
    <figure id=${id}>
      <figcaption>${note(name)}<span class="actions"><${CsvButton} sheet=${sheet} /></span></figcaption>
      <${Sheet} id=${id} sheet=${sheet} choices=${choices} write=${write} showsHeader=${header.length > 2}
        sizeOf=${(i) => Math.abs(rows[i][1])} />
    </figure>`;
}

function figures(id, all, reader) {
  const shown = reader.choices[`${id} shown`] ?? FIGURES;
  const draw = (each) => html`<${Figure} key=${each.id} ...${each} ...${reader} />`;
  const more = html`<${Button} class="quiet wide" onPress=${() => choose(`${id} shown`, 2 * shown)}>
    Show more of the ${count(all.length)}<//>`;
  return [all.slice(0, shown).map(draw), all.length > shown && more];
}

/** Beside the first picture stands a datum of its shape: the noisy image, or the costs of a transport plan. */
function dataLike(value, request) {
  const data = Object.entries(request?.model?.data ?? {}).map(([name, datum]) => [name, datum?.values ?? datum]);
  const alike = data.filter(([, rows]) => isMatrix(rows) && String(shapeOf(rows)) === String(shapeOf(value)));
  const labelsOf = (name) => request.labels?.[`/model/data/${name}`];
  return alike
    .slice(0, 1)
    .map(([name, rows]) => ({
      id: `datum ${name}`,
      name,
      value: rows,
      labels: labelsOf(name),
      tint: 7,
      kind: "given, ",
    }));
}

function point(result, request, reader) {
  const variables = variablesOf(result);
  const maximizes = (name) =>
    request?.model ? Object.hasOwn(request.model.maximize ?? {}, name) : !result.variables?.y && name === "y";
  const arrays = variables.filter(([, value]) => Array.isArray(value));
  const [, firstPicture] = arrays.find(([name, value]) => isPicture(value) && !maximizes(name)) ?? [];
  const drawn = arrays.flatMap(([name, value]) => [
    { id: `variable ${name}`, name, value, labels: result.labels?.[name], tint: maximizes(name) ? 1 : 0 },
    ...(value === firstPicture ? dataLike(value, request) : []),
  ]);
  const scalars = variables.filter(([, value]) => !Array.isArray(value));
  return [
    figures("variables", drawn, reader),
    scalars.length > 0 && listing("scalars", "scalars", ["variable", "value"], scalars, reader),
  ];
}

/** Multipliers come flat. Labels of both axes say how to fold them. A chain's few comparisons read better as columns. */
function folded(values, labels) {
  const { rows, columns } = labels ?? {};
  if (!columns) return { value: values, labels };
  const height = values.length / columns.length;
  if (height > columns.length)
    return {
      value: Array.from({ length: height }, (_, i) => values.slice(i * columns.length, (i + 1) * columns.length)),
      labels,
    };
  const value = columns.map((_, j) => Array.from({ length: height }, (_, i) => values[i * columns.length + j]));
  return { value, labels: { rows: columns, columns: rows } };
}

function multipliers(title, all, { labels }, request, reader) {
  const textOf = (pointer) =>
    request?.model?.subject_to?.[pointer.match(/^\/model\/subject_to\/(\d+)$/)?.[1]] ?? pointer;
  const singles = all
    .filter(({ values }) => values.length === 1)
    .map(({ pointer, values }) => [textOf(pointer), values[0]]);
  const arrays = all
    .filter(({ values }) => values.length > 1)
    .map(({ pointer, values }) => ({
      id: pointer,
      name: textOf(pointer),
      ...folded(values, labels?.[pointer]),
      tint: 2,
      isFormula: true,
    }));
  return [
    arrays.length + singles.length > 0 && html`<h4 class="wide">${title}</h4>`,
    figures("multipliers", arrays, reader),
    singles.length > 0 &&
      listing("multipliers", "single constraints", ["constraint", "multiplier"], singles, reader, true),
  ];
}

function proof(result, request, reader) {
  const { ray } = result;
  const directions = ["x", "y"]
    .filter((name) => ray?.[name]?.length)
    .map((name, tint) => ({ id: `ray ${name}`, name: `direction of ${name}`, value: ray[name], tint }));
  return [
    html`<p class="muted wide">There is none. The message says why${ray ? ", and this is the proof" : ""}.</p>`,
    figures("ray", directions, reader),
    multipliers("Weights of the constraints", ray?.multipliers ?? [], {}, request, reader),
  ];
}

function program({ variables, source: { prices, activities, reduced_costs: costs } }, reader) {
  const both = (first, second) => Object.keys(first).map((name) => [name, first[name], second[name]]);
  return [
    listing("columns", "columns", ["column", "value", "reduced cost"], both(variables, costs), reader),
    listing("rows", "rows", ["row", "activity", "price"], both(activities, prices), reader),
  ];
}

function game({ source: { players, exploitability } }, { write, choices }) {
  const strategy = ({ name, payoff, behaviour }, player) => {
    const isTree = !("" in behaviour);
    const rows = Object.entries(behaviour).flatMap(([set, chances]) =>
      Object.entries(chances).map((choice) => (isTree ? [set, ...choice] : choice)),
    );
    const header = [...(isTree ? ["information set"] : []), "action", "probability"];
    const chance = (value) =>
      share(value, choices["all digits"] ? write(value) : write(Number(value.toFixed(4))), [0, 1]);
    const isRepeat = (i) => isTree && rows[i - 1]?.[0] === rows[i][0] && !choices[`player ${player}`];
    const draw = (i, j) => (j === header.length - 1 ? chance(rows[i][j]) : j === 0 && isRepeat(i) ? "" : null);
    const sheet = { name, header, keys: header.length - 1, length: rows.length, cell: (i, j) => rows[i][j], draw };
    return html`
      <figure style=${colour(1 - player)} data-name=${name}>
        <figcaption><i>${name}</i>${note("expects ", write(payoff, 6))}<span
          class="actions"><${CsvButton} sheet=${sheet} /></span></figcaption>
        <${Sheet} id=${`player ${player}`} sheet=${sheet} choices=${choices} write=${write} showsHeader=${false} />
      </figure>`;
  };
  const words = `Exploitability: best responses gain the two players at most ${gap(exploitability)} together.`;
  return [players.map(strategy), exploitability != null && html`<p class="muted wide">${words}</p>`];
}

/** `reader` has the reader's `choices`, and `write` for numbers. */
export function answer(result, request, reader) {
  if (result.status === "no_saddle_point") return proof(result, request, reader);
  if (result.source) return (result.source.type === "game" ? game : program)(result, reader);
  return [
    point(result, request, reader),
    multipliers("Multipliers", result.multipliers ?? [], result, request, reader),
  ];
}
