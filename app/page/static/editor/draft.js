// A draft is the editor's text as it was typed. Here it is made from a request, and a request from it.

import { randomId } from "../api.js";
import { shapeOf } from "../format.js";
import * as text from "./text.js";

export const PLAYERS = ["minimize", "maximize", "local"];
const MOST_TYPED = 50; // entries. A larger array is shown by its shape until the reader asks for its numbers

/** The fields of the view Formulas. */
const NO_FORMULAS = {
  name: "",
  minimize: "",
  maximize: "",
  local: "",
  objective: "",
  subject_to: "",
  data: [], // each has a key that lasts, a name, and either its text or its value
  options: {}, // texts, by name
  extras: [], // {path, value, shape}: what a request held that has no field. With `shape`, it is one variable's
};

export const BLANK = {
  ...NO_FORMULAS,
  json: "",
  view: "formulas",
  ahead: [], // the views that hold something that the other lacks
  typed: false, // whether it holds work that nothing else has
  sample: "",
  schemes: [], // that are ticked. They take the place of the option `method`
  varied: null, // the id of one of `variedChoices`
  values: "",
};

/** What the page itself finds wrong, in the form of the service's refusals. */
export class Mistake extends Error {
  constructor(pointer, detail) {
    super(detail);
    this.faults = [{ pointer, detail }];
  }
}

function at(pointer, read) {
  try {
    return read();
  } catch (error) {
    throw error instanceof SyntaxError ? new Mistake(pointer, error.message) : error;
  }
}

/** A function of an immutable object, computed once for each. */
export function remembered(compute) {
  const known = new WeakMap();
  return (object) => (known.has(object) ? known : known.set(object, compute(object))).get(object);
}

export function datumOf(name, given, labels) {
  const value =
    typeof given === "string" ? { format: "file", path: given } : given?.format === "dense" ? given.values : given;
  const entries = [value].flat(2);
  const typed = entries.length <= MOST_TYPED && entries.every(Number.isFinite);
  return { key: randomId(), name, labels, ...(typed ? { text: text.writeArray(value) } : { value }) };
}

/** The fields that show a request with a model. Null if they cannot show it. */
export function formulasOf(request) {
  try {
    const { name, model, options, labels, ...others } = request;
    const { minimize, maximize, local, data, objective, subject_to: constraints, ...rest } = model;
    const given = (object) => Object.entries(object ?? {}).filter(([, value]) => value != null);
    const ofVariable =
      (player) =>
      ([variable, declared]) => {
        const [shape, pointer] = [text.shapeOfVariable(declared), `/model/${player}/${variable}`];
        const own = text.undeclared(declared).map((key) => [["model", player, variable, key], declared[key]]);
        return [...own, [["labels", pointer], labels?.[pointer]]].map(([path, value]) => ({
          path,
          value,
          player,
          variable,
          shape,
        }));
      };
    const extras = [
      ...given(others).map(([key, value]) => ({ path: [key], value })),
      ...given(rest).map(([key, value]) => ({ path: ["model", key], value })),
      ...PLAYERS.flatMap((player) => given(model[player]).flatMap(ofVariable(player))),
    ];
    return {
      name: (name ?? "").trim(),
      ...Object.fromEntries(PLAYERS.map((player) => [player, text.writeVariables(model[player])])),
      objective: (objective ?? "").trim(),
      subject_to: (constraints ?? []).map((line) => line.replace(/\s*\n\s*/g, " ")).join("\n"),
      data: given(data).map(([key, value]) => datumOf(key, value, labels?.[`/model/data/${key}`])),
      options: Object.fromEntries(given(options).map(([key, value]) => [key, text.writeOption(value)])),
      extras: extras.filter(({ value }) => value != null),
    };
  } catch (error) {
    if (error instanceof TypeError) return null; // no model, or a field of another type than the format's
    throw error;
  }
}

/** `study` may have `schemes`, and a pointer `varied` with its `values`. */
export function draftOf(request, study) {
  const formulas = formulasOf(request);
  const stated = formulas
    ? { ...formulas, ahead: ["formulas"] }
    : { json: text.writeJson(request), view: "json", ahead: ["json"] };
  const draft = { ...BLANK, ...stated, ...study };
  return { ...draft, varied: variedChoices(draft).find(({ pointer }) => pointer === study?.varied)?.id ?? null };
}

export const constraintsOf = (draft) => draft.subject_to.split("\n").filter((line) => line.trim());
export const awaitedFile = ({ value }) => value?.format === "file" && String(value.path).split(/[/\\]/).at(-1);

/** {value} or {fault}. */
export const readDatum = remembered((datum) => {
  if (awaitedFile(datum)) return { fault: `drop the file ${awaitedFile(datum)} on this page` };
  try {
    return { value: datum.text === undefined ? datum.value : text.readArray(datum.text) };
  } catch (error) {
    return { fault: error.message };
  }
});

/** An extra of a variable lapses while no variable has that name and shape. */
export function extrasInForce(draft) {
  const applies = ({ player, variable, shape }) => {
    try {
      return !player || String(text.readVariables(draft[player])[variable]?.shape) === String(shape);
    } catch {
      return false;
    }
  };
  return draft.extras.filter(applies);
}

/** Labels stay with a datum while they count its rows and columns. */
function labelsFit({ rows, columns }, value) {
  const shape = shapeOf(value);
  return value.format || [rows, columns].every((names, axis) => !names || names.length === shape[axis]);
}

const withValue = (object, [key, ...path], value) => ({
  ...object,
  [key]: path.length ? withValue(object?.[key], path, value) : value,
});

/** The request that the view Formulas states. `lenient` lets a datum stand that awaits its file. */
export function requestOfFormulas(draft, lenient = false) {
  const players = PLAYERS.map((player) => [player, at(`/model/${player}`, () => text.readVariables(draft[player]))]);
  const [data, labels] = [new Map(), []];
  for (const datum of draft.data) {
    const name = datum.name.trim();
    const { value, fault } = lenient && awaitedFile(datum) ? datum : readDatum(datum);
    if (fault || data.has(name)) throw new Mistake(`/model/data/${name}`, fault ?? "two data have this name");
    data.set(name, value);
    if (datum.labels && labelsFit(datum.labels, value))
      labels.push({ path: ["labels", `/model/data/${name}`], value: datum.labels });
  }
  const options = Object.entries(draft.options)
    .filter(([, typed]) => typed.trim())
    .map(([name, typed]) => [name, at(`/options/${name}`, () => text.readOption(typed))]);
  const request = {
    ...(draft.name.trim() && { name: draft.name.trim() }),
    model: {
      ...Object.fromEntries(players.filter(([, variables]) => Object.keys(variables).length)),
      objective: draft.objective,
      subject_to: constraintsOf(draft),
      data: Object.fromEntries(data),
    },
    options: Object.fromEntries(options),
  };
  return [...extrasInForce(draft), ...labels].reduce(
    (whole, { path, value }) => withValue(whole, path, value),
    request,
  );
}

export const requestOfJson = remembered((draft) => text.readRequest(draft.json));
export const isEmpty = (draft) => !(draft.view === "json" ? draft.json : draft.objective).trim();

/** What a sweep can vary. A datum of the view Formulas goes by its key, so it stays chosen under a new name. */
export function variedChoices(draft) {
  const named = (name, id) => ({ id: id ?? `/model/data/${name}`, pointer: `/model/data/${name}`, name });
  const isNumber = (value) => typeof value === "number";
  const data =
    draft.view === "json"
      ? Object.entries(requestOfJson(draft)?.model?.data ?? {}).flatMap(([name, value]) =>
          isNumber(value) ? named(name) : [],
        )
      : draft.data.flatMap((datum) => (isNumber(readDatum(datum).value) ? named(datum.name.trim(), datum.key) : []));
  return [
    ...data,
    ...["tolerance", "seed"].map((name) => ({ id: `/options/${name}`, pointer: `/options/${name}`, name })),
  ];
}

export const variedIn = (draft) => variedChoices(draft).find(({ id }) => draft.varied === null || id === draft.varied);
export const isSweep = (draft) => draft.schemes.length > 1 || Boolean(draft.values.trim());

/** A single job is traced finely for its plot. A sweep compares counts, which the extra checks would blur. */
export const tracesByDefault = (draft) => !isSweep(draft);

function varyOf(draft) {
  const values = at("/vary", () => text.readValues(draft.values));
  if (values.length && !variedIn(draft)) throw new Mistake("/vary", "choose what these values are for");
  return {
    ...(draft.schemes.length > 1 && { "/options/method": draft.schemes }),
    ...(values.length && { [variedIn(draft).pointer]: values }),
  };
}

/** {body, vary, jobs} for what Solve would send, or {faults}. JSON that the page cannot read goes as it is. */
export const submissionOf = remembered((draft) => {
  try {
    const request = draft.view === "json" ? requestOfJson(draft) : requestOfFormulas(draft);
    if (!request) return { body: draft.json, vary: null, jobs: 1 };
    const options = {
      ...(tracesByDefault(draft) && { fine_trace: true }),
      ...request.options,
      ...(draft.schemes.length && { method: draft.schemes.length === 1 ? draft.schemes[0] : undefined }),
    };
    const vary = varyOf(draft);
    const jobs = Object.values(vary).reduce((product, values) => product * values.length, 1);
    return { body: JSON.stringify({ ...request, options }), vary: isSweep(draft) ? vary : null, jobs };
  } catch (error) {
    if (error instanceof Mistake) return { faults: error.faults };
    throw error;
  }
});
