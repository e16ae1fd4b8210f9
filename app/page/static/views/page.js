// The whole page, from the state.

import { useKey } from "../actions.js";
import { hasKey } from "../api.js";
import { forgetEverything } from "../state.js";
import { Editor } from "./editor.js";
import { Job, Solution, WorkAndPlan } from "./job.js";
import { List } from "./list.js";
import { Button, html } from "./parts.js";
import { Convergence } from "./plot.js";
import { Sweep } from "./sweep.js";

const GONE = "A job or sweep in this address was deleted, has expired, or belongs to another key.";

const forgetKey = html`<${Button} id="forget-key" title="Clears the key, its jobs and what you have typed from this tab"
  onPress=${forgetEverything}>Forget key<//>`;

function KeyForm({ refused }) {
  const submit = (event) => {
    event.preventDefault();
    useKey(event.target.elements.key.value.trim());
    event.target.reset();
  };
  return html`
    <form id="key-form" class="card" onSubmit=${submit}>
      <h2>This service needs a key</h2>
      <p id="key-hint" class="muted">${refused ? "That key was not accepted." : "It is kept until you close this tab."}</p>
      <div class="row">
        <input id="key" type="password" aria-label="API key" autocomplete="off" required />
        <button class="primary">Use key</button>
      </div>
    </form>`;
}

const welcome = html`
  <section id="welcome" class="card">
    <img src="static/icon.svg" alt="" width="56" height="56" />
    <h2>Saddle points, with a certificate</h2>
    <p class="muted">
      Write a problem as you would on paper, start from a sample, or drop a file. Its answer appears here.
    </p>
  </section>`;

/** Only what the address names is drawn, whatever else has been fetched. */
function onShow({ address, entries, study }) {
  const its = study?.id === address.sweep ? study : undefined;
  const plotted = address.plotted.map((id) => entries.get(id));
  return {
    study: its?.sweep ? its : null,
    entry: entries.get(address.selected),
    plotted: plotted.filter(Boolean),
    isLoading: plotted.includes(undefined) || Boolean(address.sweep && !its),
    isGone: plotted.includes(null) || its?.sweep === null,
  };
}

function Answer({ state: { address, choices }, shown: { study, entry, plotted, isLoading } }) {
  if (!study && !entry) return !isLoading && welcome;
  const result = entry?.job.result;
  const curves = study?.curves.length ? study.curves : plotted;
  return html`
    <article id="view">
      ${study && html`<${Sweep} study=${study} selected=${address.selected} choices=${choices} />`}
      ${entry && html`<${Job} entry=${entry} />`}
      ${result && html`<${Solution} key=${entry.job.id} entry=${entry} choices=${choices} />`}
      ${curves.length > 0 && html`<${Convergence} entries=${curves} choices=${choices} />`}
      ${result && html`<${WorkAndPlan} result=${result} />`}
    </article>`;
}

export function Page({ state }) {
  const { access, outage, failure } = state;
  const shown = onShow(state);
  const trouble = (outage && `${outage} Trying again…`) || failure || (shown.isGone && GONE);
  return html`
    <header>
      <h1><img src="static/icon.svg" alt="" width="30" height="30" />saddled</h1>
      <p class="formula">
        min<sub>x</sub> max<sub>y</sub> <i>f</i>(<i>x</i>) + <i>G</i>(<i>x</i>, <i>y</i>) − <i>h</i>(<i>y</i>)
      </p>
      <nav>${hasKey() && forgetKey}<a href="docs">API reference</a></nav>
    </header>
    ${trouble && html`<p id="trouble" class="notice" role="alert">${trouble}</p>`}
    ${["needs a key", "refused"].includes(access) && html`<${KeyForm} refused=${access === "refused"} />`}
    ${
      access === "granted" &&
      html`
      <main id="main">
        <aside><${Editor} state=${state} /><${List} state=${state} /></aside>
        <${Answer} state=${state} shown=${shown} />
      </main>`
    }`;
}
