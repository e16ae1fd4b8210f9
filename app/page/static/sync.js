// Keeps the state in step with the service.

import { ApiError, call, hasKey, ifSmall, isActive, jobPath, sweepPath, unlessGone } from "./api.js";
import { NOTHING_FETCHED, state, update } from "./state.js";

const BUSY_MS = 400;
const IDLE_MS = 2500;
const PAGE_SIZE = 20;
const LARGEST_REQUEST = 4e6; // bytes. A larger one is not fetched, so its constraints go by their numbers
export const MOST_CURVES = 13; // as many as there are colours
const MOST_OPENED = 60; // jobs of a sweep whose scalar variables become columns. Each takes a request
const LARGEST_OPENED = 3e5; // bytes
const ROWS_PER_SECOND = 200; // a long sweep is fetched again the more rarely, the more rows it has

let timer;
let turn = 0;

/** A sweep takes one row. Its record is fetched until it has ended. */
async function loadListing() {
  const cursor = state.cursors.length ? { cursor: state.cursors.at(-1) } : {};
  const page = await call("GET", `jobs?${new URLSearchParams({ limit: PAGE_SIZE, fold_sweeps: true, ...cursor })}`);
  const rowOf = async (job) => {
    if (!job.sweep) return { job };
    const known = state.listing.rows.find(({ sweep }) => sweep?.id === job.sweep && !isActive(sweep));
    const sweep = known?.sweep ?? (await unlessGone(`${sweepPath(job.sweep)}?rows=false`));
    return sweep ? { sweep } : { job };
  };
  return { rows: await Promise.all(page.jobs.map(rowOf)), next: page.next_cursor };
}

export const callsItsCaller = (request) =>
  ["f", "h", "coupling"].some((part) => request?.problem?.[part]?.some?.((term) => term?.type === "oracle"));

/** An ended job can only go away, which the listing or its short trace shows without its vectors. */
async function loadEntry(id, listing) {
  const known = state.entries.get(id);
  if (known && !isActive(known.job)) {
    const listed = (await listing).rows.some(({ job }) => job?.id === id);
    return listed || (await unlessGone(`${jobPath(id)}/trace`)) ? known : null;
  }
  const job = await unlessGone(jobPath(id));
  const trace = job && (await unlessGone(`${jobPath(id)}/trace`));
  if (!trace) return null;
  const request = known ? known.request : await ifSmall(`${jobPath(id)}/request`, LARGEST_REQUEST);
  const asks = isActive(job) && callsItsCaller(request);
  return { job, points: trace.points, request, query: asks ? await unlessGone(`${jobPath(id)}/query`) : null };
}

/** The sweep, its jobs' scalar variables, and their traces if it compares schemes. */
async function loadStudy(id, atOnce) {
  const known = state.study?.id === id && state.study.sweep ? state.study : null;
  if (known && !atOnce && Date.now() - known.at < (1000 * known.sweep.total) / ROWS_PER_SECOND) return known;
  const sweep = await unlessGone(sweepPath(id));
  if (!sweep) return { id, sweep };
  const scalars = new Map(known?.scalars);
  const rows = sweep.rows.filter((row) => row.job);
  const open = async ({ job }) => {
    if (sweep.total > MOST_OPENED || !job.result || scalars.has(job.id)) return;
    const variables = (await ifSmall(jobPath(job.id), LARGEST_OPENED))?.result.variables ?? {};
    scalars.set(job.id, new Map(Object.entries(variables).filter(([, value]) => !Array.isArray(value))));
  };
  const curve = async ({ job, values }) =>
    known?.curves.find((each) => each.job.id === job.id && !isActive(each.job)) ?? {
      job,
      values,
      points: (await ifSmall(`${jobPath(job.id)}/trace`, Infinity))?.points ?? [],
    };
  const compares = sweep.total <= MOST_CURVES && "/options/method" in (rows[0]?.values ?? {});
  const [curves] = await Promise.all([Promise.all(compares ? rows.map(curve) : []), ...rows.map(open)]);
  return { id, sweep, scalars, curves, at: Date.now() };
}

async function loadCatalogue() {
  if (state.methods.length) return {};
  const [{ methods }, schema] = await Promise.all([call("GET", "methods"), call("GET", "../openapi.json")]);
  return { methods, optionFields: schema.components.schemas.Options.properties };
}

/** `atOnce` is false for the refreshes that follow by the clock. */
export async function refresh(atOnce = true) {
  clearTimeout(timer);
  const myTurn = ++turn;
  const { plotted, sweep } = state.address;
  let busy = false;
  try {
    const listed = loadListing();
    const [listing, entries, study, catalogue] = await Promise.all([
      listed,
      Promise.all(plotted.map((id) => loadEntry(id, listed))),
      sweep && loadStudy(sweep, atOnce),
      loadCatalogue(),
    ]);
    if (myTurn !== turn) return;
    const shown = [...listing.rows, ...entries, study].map((each) => each?.job ?? each?.sweep);
    busy = shown.some((each) => each && isActive(each));
    update({
      ...catalogue,
      access: "granted",
      outage: null,
      listing,
      study,
      entries: new Map(plotted.map((id, i) => [id, entries[i]])),
      verdict: state.verdict?.unanswered ? null : state.verdict,
    });
  } catch (error) {
    if (!(error instanceof ApiError)) throw error; // the page's own fault, not the service's
    if (myTurn !== turn) return;
    if (error.status === 401) {
      const access = hasKey() ? "refused" : "needs a key";
      return update({ ...NOTHING_FETCHED, access, outage: null, attention: { id: "key" } });
    }
    update({ outage: error.message });
  }
  if (!document.hidden) timer = setTimeout(() => refresh(false), busy ? BUSY_MS : IDLE_MS);
}
