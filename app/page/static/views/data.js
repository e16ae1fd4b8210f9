// The editor's data: numbers that are typed, large arrays, and uploaded files.

import { addDatum, changeDatum, removeDatum } from "../editor/changes.js";
import { readDatum } from "../editor/draft.js";
import { splitOff, writeFit } from "../editor/files.js";
import { writeArray } from "../editor/text.js";
import { number, shapeOf, size } from "../format.js";
import { update } from "../state.js";
import { Picture } from "./arrays.js";
import { Button, Field, Select, html, note } from "./parts.js";

const MOST_NAMED = 5; // of the columns that were left out

function describeUpload({ source, shape, words, twoValues, leftOut = [] } = {}) {
  if (!shape) return "an uploaded file";
  const origin = source?.column ? `${source.column} in ${source.path}` : source?.path;
  const coding = words
    ? `: −1 for ${words[0]}, +1 for ${words[1]}`
    : twoValues?.length
      ? `: ${twoValues.map((each) => number(each)).join(" or ")}`
      : "";
  const named = [...leftOut.slice(0, MOST_NAMED), ...(leftOut.length > MOST_NAMED ? ["…"] : [])].join(", ");
  const without = named && !source?.column ? `, without the text under ${named}` : "";
  return `${size(shape[1] === 1 ? [shape[0]] : shape)}, ${origin ? `from ${origin}` : "uploaded"}${without}${coding}`;
}

function held({ key, name, value, upload }) {
  if (value.format === "file") return note(`from ${value.path}`);
  if (value.format === "upload") return note(describeUpload(upload));
  if (!Array.isArray(value))
    return note(Array.isArray(value.shape) ? `${size(value.shape)}, sparse; see JSON` : "see JSON");
  const isNumbers = value.flat().every(Number.isFinite);
  const type = () => {
    changeDatum(key, { text: writeArray(value), value: undefined });
    update({ attention: { id: `value-${key}` } });
  };
  return note(
    isNumbers && Array.isArray(value[0]) && html`<${Picture} rows=${value} />`,
    size(shapeOf(value)),
    isNumbers &&
      html`<${Button} class="quiet small" aria-label=${`Show the numbers of ${name}`} onPress=${type}>show numbers<//>`,
  );
}

function typed(datum, faults) {
  const shape = shapeOf(readDatum(datum).value);
  return html`
    <div class=${datum.text.includes("\n") ? "rows" : ""}>
      <${Field} id=${`value-${datum.key}`} aria-label=${`Value of ${datum.name}`} lines
        value=${datum.text} ...${faults.marks(datum.key)} onType=${(text) => changeDatum(datum.key, { text })} />
      ${shape.length > 0 && html`<small class="muted">${size(shape)}</small>`}
    </div>`;
}

function offers(datum, { data, objective }) {
  const { upload, name, key } = datum;
  const table = data.find((other) => other.key === datum.table && other.upload?.source);
  if (table && upload && !objective.split(/[^\p{L}\p{N}_]+/u).includes(name))
    return html`<${Button} id=${`fit-${key}`} class="small offer" onPress=${() => writeFit(table, datum)}>
      ${`Write a ${upload.twoValues?.length ? "classifier" : "least-squares fit"} for ${name}`}<//>`;
  if (upload?.source?.column || !(upload?.headers?.length > 1)) return null;
  const headers = [...new Set(upload.headers)].filter(Boolean).map((header) => [header, header]);
  return html`<${Select} aria-label=${`Split a column off ${name}`} value=""
    onPick=${(header) => splitOff(datum, header)}
    choices=${[["", "Split off a column…"], ...headers]} />`;
}

export function Data({ draft, faults }) {
  const row = (datum) => html`
    <li key=${datum.key}>
      <${Field} id=${`name-${datum.key}`} aria-label="Name of the datum" value=${datum.name}
        size=${Math.max(datum.name.length, 4)}
        onType=${(name) => changeDatum(datum.key, { name })} />
      ${datum.text === undefined ? held(datum) : typed(datum, faults)}
      <${Button} class="quiet small" aria-label=${`Remove ${datum.name}`} onPress=${() => removeDatum(datum.key)}>×<//>
      ${offers(datum, draft)} ${faults.under(datum.key)}
    </li>`;
  return html`
    <div>
      <ul id="data">${draft.data.map(row)}</ul>
      <${Button} id="add-datum" class="quiet small" onPress=${addDatum}>+ numbers<//>
    </div>`;
}
