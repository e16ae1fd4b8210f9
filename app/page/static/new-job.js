// The form around the editor: samples, files, the plan while one types, and the job or sweep that Solve submits.

import { call } from "./api.js";
import { addFile } from "./data.js";
import { $, html, offer, showLines } from "./dom.js";
import { Mistake, current, markEdited, isEmpty, load, showFaults, showsFormulas } from "./editor.js";
import { SAMPLES, sample } from "./samples.js";

const PAUSE_MS = 300; // of typing, before the plan is asked for
const MOST_VALUES = 10_000;
const PROBLEM_FILE = /\.(mps|qps|lp|nfg|efg)(\.gz)?$/i;

let timer;
let planning;
let onSubmitted;

export async function loadSchemes() {
  if ($("schemes").children.length) return;
  const { methods } = await call("GET", "methods");
  const chip = ({ name, summary }) =>
    html("label", { title: summary, "data-summary": summary }, html("input", { type: "checkbox", value: name }), name);
  $("schemes").replaceChildren(...methods.map(chip));
  planSoon();
}

const chips = () => [...$("schemes").querySelectorAll("input")];
const ticked = () =>
  chips()
    .filter((box) => box.checked)
    .map((box) => box.value);

export function edit(request, { varied = "", values = "", schemes = [] } = {}) {
  load(request);
  $("sample").value = Object.hasOwn(SAMPLES, request.name ?? "") ? request.name : "";
  for (const box of chips()) box.checked = schemes.includes(box.value);
  $("paper").checked = false;
  offerVaried(request, varied);
  $("values").value = values;
  $("study").open = Boolean(values || schemes.length);
  showLines($("file-notes"), []);
  $("new-job").scrollIntoView({ block: "nearest" });
  planSoon();
}

function offerVaried(request, preferred) {
  const numbers = Object.entries(request?.model?.data ?? {}).filter(([, value]) => typeof value === "number");
  const choices = numbers.map(([name]) => [`/model/data/${name}`, name]);
  offer($("varied"), [...choices, ["/options/tolerance", "tolerance"], ["/options/seed", "seed"]], preferred);
}

function sweptValues() {
  const text = $("values").value.trim().replaceAll("−", "-");
  const [ends, logarithmic] = [
    text
      .replace(/:\s*log$/, "")
      .split(":")
      .map(Number),
    text.endsWith("log"),
  ];
  let values = text
    ? text
        .split(/[\s,;]+/)
        .filter(Boolean)
        .map(Number)
    : [];
  if (ends.length === 3 && Number.isInteger(ends[2]) && ends[2] > 1 && ends[2] <= MOST_VALUES) {
    const [first, last, length] = ends;
    const at = (t) => (logarithmic ? first * (last / first) ** t : first + (last - first) * t);
    values = Array.from({ length }, (_, i) => Number(at(i / (length - 1)).toPrecision(12)));
  }
  if (values.every(Number.isFinite)) return values;
  throw new Mistake("", "Write the values to sweep as 0.1, 1, 10, or as first:last:count, or first:last:count:log.");
}

/** The body of one job, and what a sweep of it would vary. */
function submission() {
  const [request, schemes, values] = [current(), ticked(), sweptValues()];
  if (!request) return { body: $("request").value, vary: {} };
  offerVaried(request);
  const vary = {
    ...(schemes.length > 1 && { "/options/method": schemes }),
    ...(values.length && { [$("varied").value]: values }),
  };
  const options = {
    ...(!Object.keys(vary).length && { fine_trace: true }), // a sweep compares counts, which extra checks would blur
    ...request.options,
    ...(schemes.length === 1 && { method: schemes[0] }),
    ...($("paper").checked && { variant: "paper" }),
  };
  return { body: JSON.stringify({ ...request, options }), vary };
}

function planSoon() {
  clearTimeout(timer);
  planning?.abort();
  $("verdict").setAttribute("aria-busy", true);
  timer = setTimeout(plan, PAUSE_MS);
}

async function plan() {
  const { signal } = (planning = new AbortController());
  let [words, faults] = [[], []];
  try {
    if (!isEmpty()) {
      const { body, vary } = submission();
      const jobs = Object.values(vary).reduce((product, values) => product * values.length, 1);
      $("solve").textContent = Object.keys(vary).length ? `Solve ${jobs.toLocaleString("en")} times` : "Solve";
      const { plan, warnings } = await call("POST", "plans", body, signal);
      words = [html("b", {}, plan.method), [":", plan.reason, ...plan.notes, ...warnings].join(" ")];
      markRefusals(plan.alternatives);
    }
  } catch (error) {
    if (!error.faults) throw error;
    faults = [400, 413, 422, undefined].includes(error.status) ? error.faults : []; // an outage is reported above
  }
  if (signal.aborted) return;
  $("verdict").replaceChildren(...words);
  $("verdict").removeAttribute("aria-busy");
  showFaults(faults);
}

function markRefusals(alternatives) {
  for (const { parentNode: chip, value } of chips()) {
    const refusal = alternatives.find((other) => other.method === value)?.refusal;
    chip.classList.toggle("refused", Boolean(refusal));
    chip.title = refusal ? `It does not apply: ${refusal}` : chip.dataset.summary;
  }
}

async function submit(event) {
  event.preventDefault();
  $("solve").disabled = true;
  try {
    const { body, vary } = submission();
    if (Object.keys(vary).length) {
      const sweep = await call("POST", "sweeps", `{"request":${body},"vary":${JSON.stringify(vary)}}`);
      onSubmitted({ sweep: sweep.id });
    } else onSubmitted({ job: (await call("POST", "jobs", body)).id });
  } catch (error) {
    if (!error.faults) throw error;
    clearTimeout(timer);
    planning?.abort();
    $("verdict").replaceChildren();
    showFaults(error.faults.map((fault) => (fault.pointer.startsWith("/vary") ? { ...fault, pointer: "" } : fault)));
  } finally {
    $("solve").disabled = false;
  }
}

const isRequest = (file) => /\.json$/i.test(file.name);

/** A request goes into the editor, a program or a game is solved, and anything else is data. Gives its warnings. */
async function take(file) {
  if (isRequest(file)) {
    edit({});
    $("request").value = await file.text();
    if (current()?.model) edit(current());
    return [];
  }
  const solve = async () => {
    const name = new URLSearchParams({ name: file.name.slice(0, 200) });
    onSubmitted({ job: (await call("POST", `jobs/from-file?${name}`, file)).id });
    return [];
  };
  if (PROBLEM_FILE.test(file.name)) return solve();
  try {
    if (showsFormulas()) return await addFile(file);
    const { id, warnings } = await call("POST", "matrices", file);
    return [`name it as {"format": "upload", "id": "${id}"}`, ...warnings];
  } catch (error) {
    if (error.code !== "unreadable_matrix") throw error;
    return solve().catch((second) => Promise.reject(second.code === "unknown_format" ? error : second));
  }
}

async function takeAll(files) {
  const notes = [];
  for (const file of [...files.filter(isRequest), ...files.filter((each) => !isRequest(each))]) {
    showLines($("file-notes"), [...notes, `${file.name}: reading…`]);
    notes.push(...(await take(file).catch((error) => [error.message])).map((line) => `${file.name}: ${line}`));
  }
  showLines($("file-notes"), notes);
  $("file").value = "";
}

export function setUpForm(submitted) {
  onSubmitted = submitted;
  const pick = () => ($("sample").value ? edit(...sample($("sample").value)) : edit({ model: {} }));
  $("sample").append(...Object.keys(SAMPLES).map((name) => new Option(name)), new Option("Your own problem", ""));
  $("sample").addEventListener("change", pick);
  for (const id of ["formulas", "request"]) $(id).addEventListener("input", markEdited);
  $("request").addEventListener("input", () => ($("sample").value = ""));
  $("new-job").addEventListener("input", ({ target }) => target.name === "form" || planSoon());
  $("new-job").addEventListener("submit", submit);
  $("new-job").addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) $("new-job").requestSubmit();
  });

  $("file").addEventListener("change", () => takeAll([...$("file").files]));
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", name === "dragover");
      if (name === "drop") takeAll([...event.dataTransfer.files]);
    });
  }
  pick();
}
