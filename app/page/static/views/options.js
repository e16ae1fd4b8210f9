// Every option in force, and what a sweep varies. The options' names, choices and defaults come from the service's schema.

import { change, changeStudy, removeOption, setOption } from "../editor/changes.js";
import { extrasInForce, isSweep, requestOfJson, tracesByDefault, variedChoices, variedIn } from "../editor/draft.js";
import { writeOption } from "../editor/text.js";
import { choose, update } from "../state.js";
import { Button, Chip, Field, Select, html, note } from "./parts.js";

const ALWAYS_SHOWN = { tolerance: "tolerance", time_limit: "time limit" };
const OWN_CONTROL = ["method", "fine_trace", ...Object.keys(ALWAYS_SHOWN)];
const LONGEST_SHOWN = 40; // characters of an extra's value
const withText = (values) => values.map((value) => [value, value]);

function optionField(name, { draft, optionFields }, faults) {
  const { enum: words, type, default: usual, description } = optionFields[name] ?? {};
  const value = draft.options[name] ?? "";
  const common = { id: `option-${name}`, title: description, ...faults.marks(`option ${name}`) };
  const choices = words ?? (type === "boolean" ? ["true", "false"] : null);
  const set = (text) => setOption(name, text);
  if (choices)
    return html`<${Select} ...${common} value=${value} choices=${withText([...new Set([...choices, value])])}
      onPick=${set} />`;
  return html`<${Field} ...${common} value=${value} placeholder=${usual == null ? description : writeOption(usual)}
    onType=${set} />`;
}

function Scheme({ draft: { schemes, options }, methods }) {
  const value = schemes.length > 1 ? `${schemes.length} schemes` : (schemes[0] ?? options.method ?? "auto");
  const names = withText([...new Set(["auto", ...methods.map(({ name }) => name), value])]);
  return html`<${Select} id="option-method" choices=${names} value=${value}
    onPick=${(method) => change({ schemes: [], options: { ...options, method } })} />`;
}

function extraRow(extra, draft) {
  const [name, value] = [extra.path.filter((step) => step !== "model").join(" "), JSON.stringify(extra.value)];
  const remove = () => {
    change({ extras: draft.extras.filter((other) => other !== extra) });
    update({ attention: { id: "add-option" } });
  };
  return html`
    <span class="label">also</span>
    <div class="removable" title="It can be changed under JSON">
      ${note(`${name}: ${value.length > LONGEST_SHOWN ? "see JSON" : value}`)}
      <${Button} class="quiet small" aria-label=${`Remove ${name}`} onPress=${remove}>×<//>
    </div>`;
}

export function Options({ state, faults }) {
  const { draft, optionFields, methods } = state;
  const further = Object.keys(draft.options).filter((name) => !OWN_CONTROL.includes(name));
  const unused = Object.keys(optionFields).filter((name) => !OWN_CONTROL.includes(name) && !further.includes(name));
  const add = (name) => {
    setOption(name, optionFields[name].default == null ? "" : writeOption(optionFields[name].default));
    update({ attention: { id: `option-${name}` } });
  };
  const traces = draft.options.fine_trace ? draft.options.fine_trace === "true" : tracesByDefault(draft);
  return html`
    <label for="option-tolerance">tolerance</label>
    <div>
      <div class="pair">
        ${optionField("tolerance", state, faults)}
        <label for="option-time_limit">time limit, s</label>
        ${optionField("time_limit", state, faults)}
      </div>
      ${Object.keys(ALWAYS_SHOWN).map((name) => faults.under(`option ${name}`))}
    </div>
    ${further.map(
      (name) => html`
      <label key=${`label ${name}`} for=${`option-${name}`}>${name.replaceAll("_", " ")}</label>
      <div key=${name}>
        <div class="removable">
          ${optionField(name, state, faults)}
          <${Button} class="quiet small" aria-label=${`Remove ${name}`} onPress=${() => removeOption(name)}>×<//>
        </div>
        ${faults.under(`option ${name}`)}
      </div>`,
    )}
    ${extrasInForce(draft).map((extra) => extraRow(extra, draft))}
    <label for="option-method">scheme</label>
    <div>
      <div class="axes">
        <${Scheme} draft=${draft} methods=${methods} />
        <span class="chips">
          <${Chip} checked=${traces} title=${optionFields.fine_trace?.description}
            onFlip=${(on) => setOption("fine_trace", String(on))}>fine trace<//>
        </span>
        <${Select} id="add-option" class="quiet small" aria-label="Another option" value="" onPick=${add}
          choices=${[["", "+ option"], ...withText(unused)]} />
      </div>
      ${["method", "fine_trace"].map((name) => faults.under(`option ${name}`))}
    </div>`;
}

/** Under JSON the options stand in the text. What the page adds to them is said here. */
function addedToJson(draft) {
  const stated = draft.view === "json" && requestOfJson(draft);
  if (!stated) return null;
  const added = [
    tracesByDefault(draft) && stated.options?.fine_trace === undefined && '"fine_trace": true, for the plot',
    draft.schemes.length === 1 && `"method": "${draft.schemes[0]}", as ticked`,
  ].filter(Boolean);
  return added.length > 0 && html`<p id="added" class="muted">The page sets ${added.join(", and ")}.</p>`;
}

export function Study({ state: { draft, verdict, methods, choices }, faults }) {
  const chip = ({ name, summary }) => {
    const refusal = verdict?.plan?.alternatives.find(({ method }) => method === name)?.refusal;
    const flip = (on) =>
      changeStudy({ schemes: on ? [...draft.schemes, name] : draft.schemes.filter((other) => other !== name) });
    return html`<${Chip} class=${refusal ? "refused" : ""} title=${refusal ? `It does not apply: ${refusal}` : summary}
      checked=${draft.schemes.includes(name)} onFlip=${flip}>${name}<//>`;
  };
  const varied = variedIn(draft);
  const offered = [...(varied ? [] : [["", "choose…"]]), ...variedChoices(draft).map(({ id, name }) => [id, name])];
  // It cannot be closed over a sweep, which would then be in force unseen.
  const isOpen = isSweep(draft) || Boolean(choices["editor study"]);
  const toggle = (event) => {
    event.preventDefault();
    choose("editor study", !isOpen);
  };
  const stayOpen = () => choose("editor study", true);
  return html`
    <details id="study" open=${isOpen}>
      <summary onClick=${toggle}>Compare schemes, or sweep a value</summary>
      <fieldset onChange=${stayOpen}>
        <legend class="muted">Schemes</legend>
        <div id="schemes" class="chips">${methods.map(chip)}</div>
      </fieldset>
      <div class="row" onInput=${({ target }) => target.id === "values" && stayOpen()}>
        <${Select} id="varied" aria-label="What to vary" choices=${offered} value=${varied?.id ?? ""}
          onPick=${(id) => changeStudy({ varied: id })} />
        <${Field} id="values" aria-label="Its values" placeholder="0.1, 1, 10  or  first:last:count"
          value=${draft.values}
          ...${faults.marks("values")} onType=${(values) => changeStudy({ values, varied: varied?.id ?? draft.varied })} />
      </div>
      ${faults.under("values")}
    </details>
    ${addedToJson(draft)}`;
}
