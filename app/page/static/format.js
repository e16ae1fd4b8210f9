// Numbers and jobs in words.

export const count = (n) => n.toLocaleString("en");
export const gap = (error) => (error == null ? "–" : error === 0 ? "0" : error.toExponential(1));

export function number(value, digits = 4) {
  if (value == null) return "–";
  const rounded = Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e9);
  return (plain ? String(rounded) : rounded.toExponential()).replace(/^-/, "−");
}

/** A count that need not be whole. */
export const amount = (value) => (value >= 100 && value < 1e9 ? count(Math.round(value)) : number(value, 3));

export const duration = (seconds) =>
  seconds > 0 && seconds < 1 ? `${number(seconds * 1000, 3)} ms` : `${number(seconds, 3)} s`;

export const title = (job) => job.name?.trim() || `Job ${job.id.slice(0, 8)}`;

/** The latest that is known of a job's solve, in the form of a trace point. Null before it starts. */
export function latest({ result, progress }) {
  if (!result) return progress;
  return { ...result, seconds: result.solve_seconds, error: result.certificate?.error };
}
