// Typed text and what it stands for: numbers, arrays, declarations and JSON. A fault raises a SyntaxError.

const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const TRAITS = ["nonneg", "symmetric", "PSD"];
const DECLARATION =
  /\s*([\p{L}_][\p{L}\p{N}_]*)\s*(?:\[\s*(\d+(?:\s*,\s*\d+)?)\s*\])?((?:\s*\b(?:nonneg|symmetric|PSD)\b)*)\s*(?:,|$)/uy;
const MOST_VALUES = 10_000; // of a sweep
const ARRAY_ADVICE = "write a number, a list as 1, 2, 3, or a matrix with one row on each line";

export function readNumber(text) {
  const plain = text.trim().replaceAll("−", "-");
  if (!NUMBER.test(plain) || !Number.isFinite(Number(plain))) throw new SyntaxError(`“${text.trim()}” is not a number`);
  return Number(plain);
}

function readList(text) {
  if (/\d,\d/.test(text) && /\d\s+[-−+.\d]/.test(text))
    throw new SyntaxError("write decimals with a point, and divide the numbers by commas or by spaces");
  const items = text
    .trim()
    .replace(/,$/, "")
    .trim()
    .split(/\s*,\s*|\s+/);
  if (items.includes("")) throw new SyntaxError(text.trim() ? "a number is missing beside a comma" : ARRAY_ADVICE);
  return items.map(readNumber);
}

function rectangular(rows) {
  const odd = rows.findIndex((row) => row.length !== rows[0].length);
  if (odd >= 0)
    throw new SyntaxError(`row ${odd + 1} has ${rows[odd].length} numbers, and row 1 has ${rows[0].length}`);
  return rows;
}

/** Rows stand on lines, between semicolons or in brackets. One line or one column without brackets is a vector. */
export function readArray(typed) {
  const text = typed.trim();
  const outer = text.match(/^\[\s*(\[.*\])[\s,]*\]$/s)?.[1];
  const groups = [...(outer ?? text).matchAll(/\[([^[\]]*)\]/g)].map(([, inner]) => inner);
  if (groups.length && /[^\s,;]/.test((outer ?? text).replace(/\[[^[\]]*\]/g, ""))) throw new SyntaxError(ARRAY_ADVICE);
  if (outer || groups.length > 1) return rectangular(groups.map(readList));
  const lines = (groups[0] ?? text).replace(/,[ \t]*\n/g, ", ").split(/[;\n]/);
  const rows = rectangular(lines.filter((line) => line.trim()).map(readList));
  if (!rows.length) throw new SyntaxError(ARRAY_ADVICE);
  if (rows.length > 1) return rows[0].length > 1 ? rows : rows.flat();
  return rows[0].length > 1 || groups.length ? rows[0] : rows[0][0];
}

const writeNumber = (value) => (value && Math.abs(value) < 1e-4 ? value.toExponential() : String(value));

export function writeArray(value) {
  if (!Array.isArray(value)) return writeNumber(value);
  const isMatrix = Array.isArray(value[0]);
  if (value.length < 2 || (isMatrix && value[0].length < 2)) return JSON.stringify(value).replaceAll(",", ", ");
  return value.map(writeArray).join(isMatrix ? "\n" : ", ");
}

/** A list, or first:last:count with an optional :log. */
export function readValues(text) {
  if (!text.includes(":")) return text.trim() ? readList(text.replaceAll(";", ",")) : [];
  const logarithmic = /:\s*log\s*$/.test(text);
  const [first, last, length, ...more] = text
    .replace(/:\s*log\s*$/, "")
    .split(":")
    .map(readNumber);
  if (more.length || !Number.isInteger(length) || length < 2 || length > MOST_VALUES)
    throw new SyntaxError(`write first:last:count or first:last:count:log, with a count from 2 to ${MOST_VALUES}`);
  if (logarithmic && !(last / first > 0 && first)) throw new SyntaxError("a logarithmic range cannot reach or cross 0");
  const at = (t) => (logarithmic ? first * (last / first) ** t : first + (last - first) * t);
  return Array.from({ length }, (_, i) => Number(at(i / (length - 1)).toPrecision(12)));
}

export function readVariables(typed) {
  const text = typed.trimEnd();
  const variables = new Map();
  for (let at = 0; at < text.length; at = DECLARATION.lastIndex) {
    DECLARATION.lastIndex = at;
    const [, name, lengths, traits] = DECLARATION.exec(text) ?? [];
    const column = at + text.slice(at).search(/\S/) + 1;
    const advice = name ? `${name} is declared twice` : "write variables as t, x[30] nonneg, S[4,4] PSD";
    if (!name || variables.has(name)) throw new SyntaxError(`column ${column}: ${advice}`);
    const flags = (traits.match(/\w+/g) ?? []).map((trait) => [trait, true]);
    variables.set(name, { shape: lengths?.split(",").map(Number) ?? [], ...Object.fromEntries(flags) });
  }
  return Object.fromEntries(variables);
}

export const shapeOfVariable = (variable) => [variable?.shape ?? []].flat();

export function writeVariables(variables) {
  const declared = ([name, variable]) => {
    const shape = shapeOfVariable(variable);
    return [name + (shape.length ? `[${shape}]` : ""), ...TRAITS.filter((trait) => variable[trait])].join(" ");
  };
  return Object.entries(variables ?? {})
    .map(declared)
    .join(", ");
}

/** What a declaration has no words for. */
export const undeclared = (variable) => Object.keys(variable).filter((key) => key !== "shape" && !TRAITS.includes(key));

/** An option is a number, JSON, or a bare word. The service says whether it is the right one. */
export function readOption(text) {
  if (/^\s*[-−+.\d]/.test(text)) return readNumber(text);
  return /^\s*([[{"]|true\s*$|false\s*$)/.test(text) ? JSON.parse(text) : text.trim();
}

export const writeOption = (value) =>
  typeof value === "string" ? value : typeof value === "number" ? writeNumber(value) : JSON.stringify(value);

/** A request, or just its model or its problem. Null for text that cannot be rewritten faithfully. */
export function readRequest(text) {
  const finiteOnly = (_, value) => {
    if (value === Infinity || value === -Infinity) throw new RangeError("it would be sent as null");
    return value;
  };
  try {
    const pasted = JSON.parse(text, finiteOnly);
    if ("problem" in pasted || "model" in pasted) return pasted;
    return "x" in pasted ? { problem: pasted } : "objective" in pasted ? { model: pasted } : null;
  } catch {
    return null;
  }
}

/** JSON with each vector, and each short object, on one line. */
export function writeJson(value, indent = "") {
  const flat = JSON.stringify(value);
  if (typeof value !== "object" || typeof value?.[0] === "number" || flat.length < 50) return flat;
  const inner = `${indent}  `;
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  const lines = entries.map(
    ([key, item]) => inner + (open === "{" ? `${JSON.stringify(key)}: ` : "") + writeJson(item, inner),
  );
  return `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}
