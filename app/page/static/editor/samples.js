// Worked samples. Their data comes from a seeded generator, so each is the same every time.

import { draftOf } from "./draft.js";

const list = (length, entry) => Array.from({ length }, (_, i) => entry(i));
const rows = (height, width, entry) => list(height, (i) => list(width, (j) => round(entry(i, j))));
const round = (value) => Number(value.toFixed(3));
const vector = (length, traits = {}) => ({ shape: [length], ...traits });
const nonneg = { nonneg: true };

/** The stiffness matrix of a chain of n springs, each also tied to its place by a weak one. */
function chain(n, stiffness, tie) {
  const entries = list(n, (i) => [[i, i - 1, -stiffness], [i, i, 2 * stiffness + tie], [i, i + 1, -stiffness]])
    .flat()
    .filter(([, column]) => column >= 0 && column < n);
  const [rows, cols, values] = list(3, (k) => entries.map((entry) => entry[k]));
  return { format: "coo", shape: [n, n], rows, cols, values };
}

/** Shares of 1 along [0, 1], with a hill at each centre. */
function hills(n, ...centres) {
  const heights = list(n, (i) => centres.reduce((total, centre) => total + Math.exp(-80 * (i / (n - 1) - centre) ** 2), 0.05));
  const total = heights.reduce((a, b) => a + b);
  return heights.map((height) => height / total);
}

/** Each gives the request's own part, and what its study varies. `noise` is uniform on [−1, 1]. */
export const SAMPLES = {
  "Rock, paper, scissors": () => ({
    model: {
      minimize: { x: vector(3, nonneg) },
      maximize: { y: vector(3, nonneg) },
      data: { A: [[0, 1, -2], [-1, 0, 3], [2, -3, 0]] },
      objective: "x @ A @ y",
      subject_to: ["sum(x) == 1", "sum(y) == 1"],
    },
  }),

  "Robust logistic regression": (noise) => {
    const truth = list(12, noise);
    const A = rows(200, 12, noise);
    const t = A.map((row) => (row.reduce((total, a, j) => total + a * truth[j], noise() / 2) > 0 ? 1 : -1));
    return {
      model: {
        minimize: { w: vector(12) },
        maximize: { p: vector(200) },
        data: { A, t, cap: 0.02, ridge: 0.01 },
        objective: "p @ logistic(-t * (A @ w)) + ridge * sum_squares(w)",
        subject_to: ["0 <= p <= cap", "sum(p) == 1"],
      },
    };
  },

  "Image denoising": (noise) => {
    const clean = (i, j) => (Math.hypot(i - 24, j - 40) < 15 ? 0.9 : i > 30 && i < 56 && j > 8 && j < 34 ? 0.55 : 0.2);
    return {
      model: {
        minimize: { U: { shape: [64, 64] } },
        data: { noisy: rows(64, 64, (i, j) => clean(i, j) + (noise() + noise()) / 6), smoothing: 0.15 },
        objective: "sum_squares(U - noisy) / 2 + smoothing * tv(U)",
      },
      options: { tolerance: 1e-5 },
    };
  },

  "Entropic transport": () => ({
    model: {
      minimize: { P: { shape: [40, 40] } },
      data: { cost: rows(40, 40, (i, j) => ((i - j) / 39) ** 2), a: hills(40, 0.2, 0.7), b: hills(40, 0.5), blur: 0.01 },
      objective: "sum(cost * P) - blur * sum(entr(P))",
      subject_to: ["sum(P, axis=1) == a", "sum(P, axis=0) == b"],
    },
  }),

  "A jamming game": () => ({
    model: {
      minimize: { jam: vector(6, nonneg) },
      maximize: { signal: vector(6, nonneg) },
      data: { noise: [0.2, 0.4, 0.7, 1, 1.6, 3], power: 4, jamming: 1.5 },
      objective: "gaussian_capacity(noise + jam, signal)",
      subject_to: ["sum(signal) == power", "sum(jam) == jamming"],
    },
  }),

  "An efficient frontier": () => {
    const deviations = [0.05, 0.1, 0.16, 0.22, 0.3];
    const covariance = list(5, (i) => list(5, (j) => Number((deviations[i] * deviations[j] * (i === j ? 1 : 0.25)).toFixed(6))));
    return {
      model: {
        minimize: { w: vector(5, nonneg) },
        maximize: { Sigma: { shape: [5, 5], PSD: true } },
        data: { estimate: covariance, returns: [0.02, 0.045, 0.07, 0.09, 0.11], doubt: 0.3, goal: 0.06 },
        objective: "saddle_quad_form(w, Sigma)",
        subject_to: ["sum(w) == 1", "returns @ w >= goal", "abs(Sigma - estimate) <= doubt * estimate"],
      },
      study: { varied: "/model/data/goal", values: "0.03:0.105:11" },
    };
  },

  "Schemes against their bounds": (noise) => ({
    model: {
      minimize: { x: vector(120) },
      maximize: { y: vector(110) },
      data: {
        P: chain(120, 50, 0.125),
        Q: chain(110, 1, 0.125),
        A: rows(110, 120, () => noise() / 10),
        a: list(120, noise),
        b: list(110, noise),
      },
      objective: "quad_form(x, P) / 2 + a @ x + y @ (A @ x) - quad_form(y, Q) / 2 - b @ y",
    },
    study: { schemes: ["three_loop", "foam_sliding", "mirror_prox", "primal_dual"] },
  }),

  "A game in the problem form": (noise) => ({
    problem: {
      x: { dim: 60, domain: { type: "simplex" } },
      y: { dim: 80, domain: { type: "simplex" } },
      coupling: [{ type: "bilinear", rows: "x", matrix: rows(60, 80, noise) }],
    },
  }),
};

export function sampleDraft(name = Object.keys(SAMPLES)[0]) {
  let state = 2024;
  const noise = () => round((2 * (state = (state * 48271) % 2147483647)) / 2147483647 - 1);
  const { study, options, ...stated } = SAMPLES[name](noise);
  return { ...draftOf({ name, ...stated, options: { time_limit: 30, ...options } }, study), sample: name };
}
