// Calls to the service. The key lasts as long as the tab, and travels only in the Authorization header.

const KEY = "saddled.key";

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const setKey = (key) => sessionStorage.setItem(KEY, key);

export class ApiError extends Error {
  constructor(status, document) {
    super(document.detail ?? `The service answered ${status}.`);
    this.status = status;
    this.code = document.code;
    this.faults = document.errors?.length ? document.errors : [{ pointer: "", detail: this.message }];
  }
}

export function errorLines({ detail, errors }) {
  return errors?.length ? errors.map((item) => (item.pointer ? `${item.pointer}: ` : "") + item.detail) : [detail];
}

/** `path` is relative to /v1/. `once` is an idempotency key. */
export async function send(method, path, body, { signal, once } = {}) {
  const headers = typeof body === "string" ? { "Content-Type": "application/json" } : {};
  if (once) headers["Idempotency-Key"] = once;
  // A header holds bytes, so the key goes as UTF-8.
  const bytes = new TextEncoder().encode(sessionStorage.getItem(KEY));
  if (hasKey()) headers.Authorization = `Bearer ${String.fromCharCode(...bytes)}`;
  let response;
  try {
    response = await fetch(`v1/${path}`, { method, headers, body, signal, cache: "no-store" });
  } catch {
    throw new ApiError(0, { detail: "The service does not answer." });
  }
  if (!response.ok) throw new ApiError(response.status, await response.json().catch(() => ({})));
  return response;
}

export async function call(...request) {
  const response = await send(...request);
  if (response.status === 204) return null;
  return response.json().catch(() => Promise.reject(new ApiError(0, { detail: "The answer was cut short." })));
}

/** Null if it was deleted, has expired, or is another key's. */
export const unlessGone = (path) =>
  call("GET", path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

/** A document that the page can do without. Null if it is gone, or longer than `most` bytes. */
export async function ifSmall(path, most) {
  let size = 0;
  const limit = new TransformStream({
    transform: (piece, next) => ((size += piece.length) > most ? next.error() : next.enqueue(piece)),
  });
  try {
    return await new Response((await send("GET", path)).body.pipeThrough(limit)).json();
  } catch {
    return null;
  }
}

export const jobPath = (id) => `jobs/${encodeURIComponent(id)}`;
export const sweepPath = (id) => `sweeps/${encodeURIComponent(id)}`;
export const isActive = (job) => job.state === "queued" || job.state === "running";
export const randomId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
