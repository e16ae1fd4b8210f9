// The list of jobs, in which a sweep takes one row.

import { compare, turnPage } from "../actions.js";
import { link } from "../address.js";
import { isActive } from "../api.js";
import { count, duration, latest, title } from "../format.js";
import { Button, Status, colour, html, note } from "./parts.js";

function when(timestamp) {
  const date = new Date(timestamp);
  const today = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], today ? { timeStyle: "short" } : { month: "short", day: "numeric" });
}

function jobRow(job, { selected, compared, plotted }) {
  const [place, now] = [plotted.indexOf(job.id), latest(job)];
  const facts = [...(now ? [now.method, duration(now.seconds)] : []), when(job.submitted_at)];
  return html`
    <li key=${job.id}>
      <input type="checkbox" aria-label=${`Compare ${title(job)}`} style=${colour(Math.max(place, 0))}
        checked=${place >= 0} onChange=${(event) => compare(job.id, event.target.checked)} />
      <a href=${link({ selected: job.id, compared: compared.includes(job.id) ? compared : [] })}
        aria-current=${job.id === selected}>
        <b dir="auto">${title(job)}</b>${note(facts.join(" · "))}
      </a>
      <${Status} job=${job} />
    </li>`;
}

const sweepRow = (sweep, address) => html`
  <li key=${sweep.id} class="sweep">
    <a href=${link({ sweep: sweep.id })} aria-current=${sweep.id === address.sweep}>
      <b dir="auto">${title(sweep, "Sweep")}</b>${note(`a sweep of ${count(sweep.total)} · ${when(sweep.submitted_at)}`)}
    </a>
    <span class="status" data-status=${sweep.state}>
      ${isActive(sweep) ? `${count(sweep.ended)} of ${count(sweep.total)}` : sweep.state}
    </span>
  </li>`;

export function List({
  state: {
    listing: { rows, next },
    cursors,
    address,
  },
}) {
  return html`
    <section class="card" aria-label="Jobs">
      <div class="row"><h2 id="jobs-heading" tabindex="-1">Jobs</h2>${note("tick to compare")}</div>
      ${!rows.length && html`<p id="no-jobs" class="muted">${cursors.length ? "No older ones." : "None yet."}</p>`}
      <ul id="jobs">${rows.map(({ job, sweep }) => (job ? jobRow(job, address) : sweepRow(sweep, address)))}</ul>
      ${
        (cursors.length > 0 || next) &&
        html`
        <div id="pages" class="row">
          <${Button} idle=${!cursors.length} onPress=${() => turnPage(cursors.slice(0, -1))}>Newer<//>
          <${Button} idle=${!next || next === cursors.at(-1)} onPress=${() => turnPage([...cursors, next])}>Older<//>
        </div>`
      }
    </section>`;
}
