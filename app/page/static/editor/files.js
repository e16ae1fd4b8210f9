// Files that are dropped or chosen: a request opens in the editor, a program or a game is solved, and the rest is data.

import { ApiError, call, randomId } from "../api.js";
import { state, update } from "../state.js";
import { changeData, changeDatum, freeName, isAhead, replaceDraft } from "./changes.js";
import { BLANK, awaitedFile, draftOf, submissionOf } from "./draft.js";
import { showSubmitted } from "./solving.js";
import { readRequest } from "./text.js";

const PROBLEM_FILE = /\.(mps|qps|lp|nfg|efg)(\.gz)?$/i;
const MOST_HEADERS = 2000; // that are offered for splitting off

const dropped = new Map(); // files by name. A browser lets no page keep them through a reload

const isRequest = (file) => /\.json$/i.test(file.name);
const asName = (text) =>
  text
    .replace(/[^\p{L}\p{N}_]+/gu, "_")
    .replace(/^(?=\p{N}|$)/u, "_")
    .slice(0, 40);
const picked = (source, key) => [source[key] ?? []].flat();

/** The fields of a datum that holds what `source` picks from the file. `source` is as on the command line. */
async function upload(file, source) {
  const picks = ["part", "column", "without"].flatMap((key) => picked(source, key).map((each) => [key, each]));
  const stored = await call("POST", `matrices?${new URLSearchParams(picks)}`, file);
  const headers = [...(stored.text_headers ?? []), ...(stored.headers ?? [])].slice(0, MOST_HEADERS);
  const words = Object.values(stored.classes ?? {})[0];
  const described = {
    source: { ...source, path: file.name },
    shape: stored.shape,
    headers,
    leftOut: stored.text_headers?.slice(0, MOST_HEADERS),
    words,
    twoValues: stored.two_values,
  };
  return { stored, fields: { value: { format: "upload", id: stored.id }, upload: described } };
}

/** Fills the data that await this file or came from one of its name. All are filled, or none. */
async function refill(file, data) {
  const uploads = await Promise.all(
    data.map((datum) => upload(file, awaitedFile(datum) ? datum.value : datum.upload.source)),
  );
  data.forEach(({ key }, i) => changeDatum(key, uploads[i].fields));
  return [...new Set(uploads.flatMap(({ stored }) => stored.warnings))];
}

async function addData(file) {
  const its = state.draft.data.filter((datum) => [awaitedFile(datum), datum.upload?.source?.path].includes(file.name));
  if (its.length) return refill(file, its);
  const { stored, fields } = await upload(file, {});
  const table = { key: randomId(), name: freeName(asName(file.name.replace(/\..*/, ""))), ...fields };
  const labels = stored.labels && (await upload(file, { column: "labels" }));
  const more = labels
    ? [{ key: randomId(), name: freeName(`${table.name}_labels`), table: table.key, ...labels.fields }]
    : [];
  changeData([...state.draft.data, table, ...more]);
  return stored.warnings;
}

async function open(file) {
  const json = await file.text();
  const request = readRequest(json);
  if (!request) {
    JSON.parse(json);
    throw new SyntaxError("this JSON holds no request, model or problem");
  }
  const draft = draftOf(request);
  replaceDraft(draft.view === "json" ? { ...draft, json } : draft);
  return [];
}

async function solveFile(file) {
  const { id } = await call("POST", `jobs/from-file?${new URLSearchParams({ name: file.name.slice(0, 200) })}`, file);
  showSubmitted({ selected: id });
  return [];
}

/** Gives the file's warnings. */
async function take(file) {
  if (isRequest(file)) return open(file);
  if (PROBLEM_FILE.test(file.name)) return solveFile(file);
  try {
    if (state.draft.view === "json") {
      const { id, warnings } = await call("POST", "matrices", file);
      return [`name it as {"format": "upload", "id": "${id}"}`, ...warnings];
    }
    const warnings = await addData(file);
    dropped.set(file.name, file);
    return warnings;
  } catch (error) {
    if (error.code !== "unreadable_matrix") throw error;
    return solveFile(file).catch((second) => Promise.reject(second.code === "unknown_format" ? error : second));
  }
}

/** Runs `work` on a file, and adds its warnings or its refusal to the `earlier` notes. */
async function noting(file, earlier, work) {
  update({ notes: [...earlier, `${file.name}: reading…`] });
  const isTheFilesFault = (error) => [ApiError, SyntaxError, DOMException].some((kind) => error instanceof kind);
  const lines = await work(file).catch((error) => (isTheFilesFault(error) ? [error.message] : Promise.reject(error)));
  update({ notes: [...earlier, ...lines.map((line) => `${file.name}: ${line}`)] });
  return state.notes;
}

export async function takeFiles(files) {
  let notes = [];
  for (const file of [...files.filter(isRequest), ...files.filter((each) => !isRequest(each))])
    notes = await noting(file, notes, take);
}

/** Moves one column of a table into a datum of its own, as the target of a fit is. */
export async function splitOff(table, header) {
  const { source } = table.upload;
  const { column: _, without: __, ...whole } = source;
  const sources = [
    { ...source, without: [...picked(source, "without"), header] },
    { ...whole, column: header },
  ];
  const key = randomId();
  const place = ([rest, column]) => {
    changeDatum(table.key, rest);
    changeData([
      ...state.draft.data,
      { key, name: freeName(asName(header), `${asName(header)}_column`), table: table.key, ...column },
    ]);
    update({ attention: { id: column.upload ? `fit-${key}` : `name-${key}` } });
  };
  const file = dropped.get(source.path);
  if (!file) return place(sources.map((each) => ({ value: { ...each, format: "file" }, upload: undefined })));
  await noting(file, [], async () => {
    const uploads = await Promise.all(sources.map((each) => upload(file, each)));
    place(uploads.map(({ fields }) => fields));
    return uploads[0].stored.warnings;
  });
}

/** Writes the formulas that predict a column from the rest of its table: by a classifier if it has two values. */
export function writeFit(table, column) {
  const [A, t] = [table.name.trim(), column.name.trim()];
  const [w, b, ridge] = [
    ["w", "weights"],
    ["b", "intercept"],
    ["ridge", "penalty"],
  ].map((names) => names.find((name) => name !== A && name !== t));
  const features = table.upload.shape[1];
  const score = features > 1 ? `${A} @ ${w} + ${b}` : `${A} * ${w} + ${b}`;
  const [low, high] = column.upload.twoValues ?? [];
  const sign =
    low === -1 && high === 1
      ? t
      : low === 0 && high === 1
        ? `(2 * ${t} - 1)`
        : `((${t} - ${(low + high) / 2}) / ${(high - low) / 2})`;
  const loss =
    low === undefined ? `mean(square(${score} - ${t}))` : `mean(logistic(-${sign.replace("- -", "+ ")} * (${score})))`;
  const holdsMore = submissionOf(state.draft).body !== submissionOf({ ...BLANK, data: [table, column] }).body;
  if (!holdsMore && !isAhead(state.draft, "json")) update({ draft: BLANK }); // nothing to shelve
  replaceDraft({
    ...BLANK,
    name: `${t} from ${table.upload.source.path}`.slice(0, 200),
    minimize: `${w}[${features}], ${b}`,
    objective: `${loss} + ${ridge} * sum_squares(${w})`,
    data: [table, column, { key: randomId(), name: ridge, text: low === undefined ? "0" : "0.001" }],
    ahead: ["formulas"],
    typed: true,
  });
}
