// The selected job: its figures, claim, solution, counts and plan.

import { cancelJob, deleteJob, downloadJob, editJob } from "../actions.js";
import { link } from "../address.js";
import { errorLines, isActive } from "../api.js";
import { amount, count, duration, gap, interval, latest, number, title } from "../format.js";
import { choose } from "../state.js";
import { callsItsCaller } from "../sync.js";
import { answer, largestIn } from "./answer.js";
import { writer } from "./arrays.js";
import { Button, Chip, Notice, Status, colour, folded, html, prose, pure, table } from "./parts.js";

const LISTED_SCHEMES = 3;
const WITHOUT_RESULT = {
  queued: "Waiting for a worker.",
  running: "Cancelling keeps the best point so far.",
  cancelled: "It was cancelled before it had a point to return.",
  failed: "It ended without a result.",
};
const CALLER_ANSWERS = "The program that sent the job must answer; the page cannot.";
const CHECKERS = {
  independent: "An independent checker confirmed this on the request as it was written.",
  solver: "Only the solver's own test confirmed this.",
};
const ASSUMPTIONS = {
  last_digits: "affine rows and slopes may be off by their rounding",
  convexity: "your oracles are convex in x and concave in y",
  concavity: "your oracles are concave in y",
  smoothness: "your oracles have Lipschitz gradients",
  mu_x: "the declared mu_x is true",
  mu_y: "the declared mu_y is true",
};

function message({ job, request, query }) {
  if (job.result) return job.result.message;
  if (query) return `Query ${count(query.number)} asks for \`${query.oracle}\`. ${CALLER_ANSWERS}`;
  if (isActive(job) && callsItsCaller(request))
    return `It calls the oracles of the program that sent it. ${WITHOUT_RESULT[job.state]}`;
  return WITHOUT_RESULT[job.state];
}

/** What is proved, who checked it, and what it rests on. A stored result may say only the first. */
function Claim({ result: { certificate, status } }) {
  const { kind, lower, upper, checked, assumes } = certificate;
  const isBounded = lower != null && upper != null;
  if (status === "no_saddle_point") return null;
  if (status !== "solved" && !isBounded) return html`<p id="claim">This point comes with no bound on the value.</p>`;
  const [least, most] = isBounded ? interval(lower, upper) : [];
  const proved = {
    duality_gap: isBounded && html`The value lies between <b>${least}</b> and <b>${most}</b>.`,
    kkt: "The residuals of the optimality conditions are small, which does not bound the value.",
    stationarity: "The claim is about a stationary point, which need not be the best.",
  };
  const rests = assumes?.length
    ? `It assumes that ${assumes.map((word) => ASSUMPTIONS[word] ?? word).join(", and that ")}.`
    : checked === "independent" && "It assumes nothing.";
  const words = [CHECKERS[checked], rests].filter(Boolean).map((sentence) => ` ${sentence}`);
  return html`<p id="claim" data-checked=${checked}>${proved[kind]}${words}</p>`;
}

function figures(job) {
  const [now, { result }] = [latest(job), job];
  const exists = result?.status !== "no_saddle_point";
  return Object.entries({
    Scheme: now?.method,
    Value: result && exists ? writer(largestIn(result))(result.value, 8) : null,
    [(result?.certificate?.kind ?? "duality_gap") === "duality_gap" ? "Gap" : "Residual"]: gap(exists ? now?.error : null),
    Iterations: now && count(now.iterations),
    "Data passes": now?.work?.data_passes ? amount(now.work.data_passes) : null,
    Time: now && duration(now.seconds),
  }).map(([name, text]) => html`<div><dt>${name}</dt><dd>${text ?? "–"}</dd></div>`);
}

export const Job = pure(({ entry }) => {
  const { job, request, query } = entry;
  const { result } = job;
  return html`
    <section id="job" class="card wide">
      <div class="row">
        <h2 id="job-name" dir="auto" tabindex="-1">${title(job)}</h2>
        ${query
          ? html`<span id="job-status" class="status" data-status="running">waits for its caller</span>`
          : html`<${Status} id="job-status" job=${job} />`}
        <span class="actions">
          ${job.sweep && html`<a id="job-sweep" href=${link({ sweep: job.sweep })}>Its sweep</a>`}
          ${isActive(job) && html`<${Button} id="cancel" class="" onPress=${() => cancelJob(job)}>Cancel<//>`}
          <${Button} id="edit" onPress=${() => editJob(job, request)}>Edit<//>
          ${result && html`<${Button} id="download" onPress=${() => downloadJob(job)}>Download<//>`}
          <${Button} id="delete" onPress=${() => deleteJob(job)}>Delete<//>
        </span>
      </div>
      <p id="job-message" class="muted">${prose(message(entry))}</p>
      ${result?.certificate && html`<${Claim} result=${result} />`}
      <${Notice} id="job-warnings" lines=${job.error ? errorLines(job.error) : (result?.warnings ?? [])} />
      <dl id="figures">${figures(job)}</dl>
    </section>`;
});

function measures({ kind, ...rest }) {
  const rows = Object.entries(rest).filter(([, value]) => typeof value === "number");
  return folded(`Certificate: ${kind}`, table(rows.map(([name, value]) => [name, number(value, 17)])));
}

export const Solution = pure(
  ({
    entry: {
      job: { result },
      request,
    },
    choices,
  }) => {
    const allDigits = Boolean(choices["all digits"]);
    return html`
    <section class="card wide" aria-label="Solution">
      <div class="row">
        <h3>Solution</h3>
        <span class="chips"><${Chip} checked=${allDigits}
          onFlip=${(on) => choose("all digits", on)}>all digits<//></span>
      </div>
      <div id="solution">
        ${answer(result, request, { choices, write: writer(largestIn(result), allDigits) })}
        ${result.certificate && measures(result.certificate)}
      </div>
    </section>`;
  },
);

/** Loops are compared in data passes, the one unit that they share. Calls stand by oracle, beside their bounds. */
function counts({ oracle_calls: totals, oracle_calls_by_loop: callsByLoop, work_by_loop: workByLoop, plan }) {
  const loops = Object.entries(workByLoop ?? {}).filter(([, work]) => work.data_passes > 0);
  const most = Math.max(...loops.map(([, work]) => work.data_passes));
  const bar = ([loop, { data_passes: passes }]) => html`
    <span>${loop}</span>
    <span class="bar"><span style=${{ ...colour(0), width: `${(100 * passes) / most}%` }} /></span>
    <span>${amount(passes)}</span>`;
  const bounds = new Map((plan.bounds ?? []).map((bound) => [bound.oracle, bound]));
  const oracles = Object.keys(totals).filter((oracle) => totals[oracle] > 0 || bounds.has(oracle));
  const bound = ({ formula, calls } = {}) => (formula ? html`<abbr title=${formula}>${amount(calls)}</abbr>` : "");
  const calls = oracles.map((name) => [name, count(totals[name]), ...(bounds.size ? [bound(bounds.get(name))] : [])]);
  const names = Object.keys(callsByLoop);
  const byLoop = oracles.map((oracle) => [oracle, ...names.map((loop) => count(callsByLoop[loop][oracle] ?? 0))]);
  const formulas = [...bounds.values()].map(({ oracle, formula }) => [oracle, formula]);
  return [
    loops.length > 0 && html`<p class="muted">Data passes by loop</p><div class="bars">${loops.map(bar)}</div>`,
    oracles.length > 0 && table(calls, { header: ["oracle", "calls", ...(bounds.size ? ["theorem's bound"] : [])] }),
    oracles.length > 0 && folded("Calls by loop", table(byLoop, { header: ["", ...names] })),
    bounds.size > 0 && folded("The theorem's formulas", table(formulas, { kind: "prose" })),
  ];
}

function plan({ method, reason, predicted_seconds, notes, alternatives, constants }) {
  const applying = [{ method, predicted_seconds }, ...alternatives].filter((other) => other.predicted_seconds != null);
  const costs = applying.map((other) => [other.method, `${duration(other.predicted_seconds)} predicted`]);
  const refused = alternatives.filter((other) => other.refusal).map((other) => [other.method, prose(other.refusal)]);
  const values = Object.entries(constants).map(([name, { value, source }]) => [name, number(value), source]);
  return [
    html`<p>${prose(reason)}</p>`,
    notes.map((note) => html`<p class="muted">${prose(note)}</p>`),
    costs.length > 0 && table(costs.slice(0, LISTED_SCHEMES)),
    costs.length > LISTED_SCHEMES && folded("Other schemes that apply", table(costs.slice(LISTED_SCHEMES))),
    refused.length > 0 && folded("Schemes that do not apply", table(refused, { kind: "prose" })),
    values.length > 0 && folded("Constants", table(values)),
  ];
}

export const WorkAndPlan = pure(
  ({ result }) => html`
  <section class="card" aria-label="Work"><h3>Work</h3><div id="counts">${counts(result)}</div></section>
  <section class="card" aria-label="Plan"><h3>Plan</h3><div id="plan">${plan(result.plan)}</div></section>`,
);
