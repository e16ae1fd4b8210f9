// The editor: the draft as formulas or as JSON, and what the service says of it.

import { bringBack, change, isAhead, otherView, pickSample, switchView, translation } from "../editor/changes.js";
import { remembered, requestOfJson, submissionOf } from "../editor/draft.js";
import { takeFiles } from "../editor/files.js";
import { SAMPLES } from "../editor/samples.js";
import { solve } from "../editor/solving.js";
import { count } from "../format.js";
import { callsItsCaller } from "../sync.js";
import { Data } from "./data.js";
import { placeFaults } from "./faults.js";
import { Options, Study } from "./options.js";
import { Button, Chip, Field, Notice, Select, html, prose } from "./parts.js";

const VIEWS = { formulas: "Formulas", json: "JSON" };
const UNKEPT = "This request is too large for the browser to keep through a reload. Upload its matrices as files.";
const NO_ORACLES =
  "This problem calls your own oracles, which the page cannot answer. Its job will wait for a program that does.";

function Formulas({ state, faults }) {
  const { draft } = state;
  const field = (name, label, placeholder, lines) => html`
    <label for=${name}>${label}</label>
    <div>
      <${Field} id=${name} value=${draft[name]} placeholder=${placeholder} lines=${lines} ...${faults.marks(name)}
        onType=${(text) => change({ [name]: text })} />
      ${faults.under(name)}
    </div>`;
  const hasLocals = draft.local || /saddle_(max|min)/.test(draft.objective + draft.subject_to);
  return html`
    <div id="formulas" class="fields">
      ${field("minimize", "minimize", "none, or as in x[3], t nonneg")}
      ${field("maximize", "maximize", "none, or as in y[5], S[4,4] PSD")}
      ${hasLocals && field("local", "local", "the variables of a saddle_max or saddle_min")}
      ${field("objective", "objective", "as in y @ A @ x + sum_squares(x)", true)}
      ${field("subject_to", "subject to", "one constraint on each line", true)}
      <span class="label">data</span>
      <${Data} draft=${draft} faults=${faults} />
      ${field("name", "name", "for the list of jobs")}
      <${Options} state=${state} faults=${faults} />
    </div>`;
}

const canTakeOver = remembered((draft) => Boolean(translation({ ...draft, view: otherView(draft.view) })));

/** Says so when the view that is not on show holds work that this one lacks. */
function Apart({ draft }) {
  const other = otherView(draft.view);
  if (!isAhead(draft, other)) return null;
  const why = canTakeOver(draft) ? "differs from this" : "cannot be shown here";
  return html`
    <p id="apart" class="muted">
      The text under ${VIEWS[other]} ${why}, and is kept there. Solve sends what you see.
      ${canTakeOver(draft) && html`<${Button} class="quiet small"
        onPress=${() => switchView(draft.view, true)}>Bring it here<//>`}
    </p>`;
}

function Drop({ dragging }) {
  const chosen = ({ target }) => {
    takeFiles([...target.files]);
    target.value = "";
  };
  return html`
    <label id="drop" class=${dragging ? "muted dragging" : "muted"}>
      <input id="file" type="file" aria-label="File" multiple onChange=${chosen} />
      <span><u>Choose</u> or drop a file. A table, workbook or matrix becomes data; MPS, LP, nfg and efg are solved.</span>
    </label>`;
}

/** The scheme that would run and why. Where several are compared, which of them would be refused. */
function planInWords({ draft, plan, warnings }) {
  if (draft.schemes.length < 2)
    return [html`<b>${plan.method}</b>`, prose([":", plan.reason, ...plan.notes, ...warnings].join(" "))];
  const refused = plan.alternatives.filter(({ method, refusal }) => refusal && draft.schemes.includes(method));
  const words = refused.map(({ method, refusal }) => `${method} does not apply: ${refusal}`);
  return [
    html`<b>${draft.schemes.length} schemes</b>`,
    prose([`: ${draft.schemes.join(", ")}.`, ...words, ...warnings].join(" ")),
  ];
}

export function Editor({ state }) {
  const { draft, verdict, shelf, sending } = state;
  const faults = placeFaults(verdict);
  const { vary, jobs } = submissionOf(draft);
  const samples = [...Object.keys(SAMPLES).map((name) => [name, name]), ["", "Your own problem"]];
  if (draft.typed) samples.push(["typed", "What you have typed"]);
  const notes = [
    ...state.notes,
    ...(state.unkept ? [UNKEPT] : []),
    ...(draft.view === "json" && callsItsCaller(requestOfJson(draft)) ? [NO_ORACLES] : []),
  ];
  const submit = (event) => {
    event.preventDefault();
    solve(!document.activeElement.matches("input, textarea"));
  };
  const shortcut = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit(event);
  return html`
    <form id="new-job" class=${verdict?.draft === draft ? "card" : "card unchecked"} novalidate onSubmit=${submit}
      onKeyDown=${shortcut}>
      <div class="row">
        <span class="chips">
          ${Object.entries(VIEWS).map(
            ([view, name]) => html`
            <${Chip} type="radio" name="view" checked=${draft.view === view}
              onFlip=${() => switchView(view)}>${name}<//>`,
          )}
        </span>
        <${Select} id="sample" aria-label="Sample problem" choices=${samples}
          value=${draft.typed ? "typed" : draft.sample}
          onPick=${pickSample} />
      </div>
      ${shelf.length > 0 && html`<${Button} id="bring-back" class="quiet small"
        onPress=${bringBack}>↶ Bring back what you had typed<//>`}
      <${Apart} draft=${draft} />
      ${
        draft.view === "json"
          ? html`<${Field} id="request" aria-label="Request" lines rows="14" wrap="off" value=${draft.json}
            placeholder="Paste a request, or just its model or problem, as JSON" onType=${(json) => change({ json })} />`
          : html`<${Formulas} state=${state} faults=${faults} />`
      }
      <${Drop} dragging=${state.dragging} />
      <${Notice} id="file-notes" role="status" lines=${notes} />
      <${Study} state=${state} faults=${faults} />
      <p id="verdict" class="muted" role="status" aria-busy=${verdict?.draft === draft ? undefined : true}>
        ${verdict?.plan && planInWords(verdict)}
      </p>
      <${Notice} id="refusals" role="alert" lines=${faults.elsewhere} />
      <button id="solve" class="primary" aria-disabled=${sending}>
        ${vary && jobs > 1 ? `Solve ${count(jobs)} times` : "Solve"}
      </button>
    </form>`;
}
