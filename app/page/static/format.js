// Numbers and jobs in words.

export const count = (n) => n.toLocaleString("en");
export const gap = (error) => (error == null ? "–" : error === 0 ? "0" : error.toExponential(1));

/** Digits before the point are never rounded away. */
export function number(value, digits = 4) {
  if (value == null) return "–";
  const isLong = Math.abs(value) >= 10 ** digits && Math.abs(value) < 1e9;
  const rounded = isLong ? Math.round(value) : Number(value.toPrecision(digits));
  const plain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e9);
  return (plain ? String(rounded) : rounded.toExponential()).replace(/^-/, "−");
}

/** Two bounds in 3 to 10 digits, rounded outwards so that they still hold. */
export function interval(lower, upper) {
  const outwards = (bound, sign) => {
    const needed = 2 + Math.ceil(Math.log10(Math.abs(bound) / Math.abs(upper - lower)) || 0);
    const digits = Math.min(Math.max(needed, 3), 10);
    const rounded = Number(bound.toPrecision(digits));
    const unit = 10 ** (Math.floor(Math.log10(Math.abs(bound))) - digits + 1);
    return number(sign * (rounded - bound) >= 0 ? rounded : rounded + sign * unit, 15);
  };
  return [outwards(lower, -1), outwards(upper, 1)];
}

/** A count that need not be whole. */
export const amount = (value) => (value >= 100 && value < 1e9 ? count(Math.round(value)) : number(value, 3));

export const duration = (seconds) =>
  seconds > 0 && seconds < 1 ? `${number(seconds * 1000, 3)} ms` : `${number(seconds, 3)} s`;

export const title = ({ id, name }, kind = "Job") => name?.trim() || `${kind} ${id.slice(0, 8)}`;

export const size = (shape) =>
  shape.length === 2 ? shape.map(count).join(" by ") : `${count(shape[0])} ${shape[0] === 1 ? "entry" : "entries"}`;

export const shapeOf = (value) => (Array.isArray(value) ? [value.length, ...shapeOf(value[0])] : []);

/** The latest that is known of a job's solve, in the form of a trace point. Null before it starts. */
export function latest({ result, progress }) {
  if (!result) return progress;
  return { ...result, seconds: result.solve_seconds, error: result.certificate?.error };
}

/** A value that a sweep varies. */
export const varied = (value) =>
  typeof value === "number"
    ? number(value, 6)
    : (typeof value === "string" ? value : JSON.stringify(value)).slice(0, 40);
