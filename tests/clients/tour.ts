// A user's program on the TypeScript client. It takes a brief and returns what it saw.

import * as api from "saddled-client";

interface Brief {
  url: string;
  key: string;
  program: string;
  endless: api.Options;
  opaque: api.SolveRequest;
  requests: unknown[];
}

function game(matrix: api.Matrix, dim: number, fields: Partial<api.SolveRequest> = {}): api.SubmitJobRequest {
  const player: api.Variable = { dim, domain: { type: "simplex" } };
  const coupling: api.Coupling[] = [{ type: "bilinear", matrix, rows: "x" }];
  return { solveRequest: { problem: { x: player, y: player, coupling }, ...fields } };
}

async function refusal(call: Promise<unknown>): Promise<api.ErrorDocument> {
  const error = await call.then(() => new Error("it was not refused"), (error) => error);
  if (error instanceof api.ResponseError) return api.ErrorDocumentFromJSON(await error.response.json());
  throw error;
}

export async function tour(brief: Brief, file: Blob) {
  const configuration = new api.Configuration({ basePath: brief.url, accessToken: brief.key });
  const jobs = new api.JobsApi(configuration);

  async function poll(job: api.Job, until: (job: api.Job) => unknown): Promise<api.Job> {
    while (!until(job)) job = await jobs.getJob({ id: job.id, wait: 0.05 });
    return job;
  }

  async function withOracles(): Promise<api.Job> {
    const oracles = new api.OraclesApi(configuration);
    let job = await jobs.submitJob({ solveRequest: brief.opaque });
    for (const { id } = job; !job.finished_at; job = await jobs.getJob({ id })) {
      for (let query = await oracles.getQuery({ id, wait: 30 }); query; ) {
        const miss = query.x![0] - 3;
        const oracleAnswer = { number: query.number, value: [query.oracle === "grad_f" ? 2 * miss : miss ** 2] };
        query = await oracles.answerQuery({ id, oracleAnswer, wait: 30 });
      }
    }
    return job;
  }

  const dense: api.Matrix = { format: "dense", values: [[1, 2], [3, 1]] };
  const solved = await poll(await jobs.submitJob(game(dense, 2, { name: "café" })), (job) => job.finished_at);
  const repeat = async () => (await jobs.submitJob({ ...game(dense, 2), wait: 30, idempotencyKey: "typescript" })).id;
  const repeats = [await repeat(), await repeat()];

  const stored = await new api.MatricesApi(configuration).uploadMatrix({ body: file });
  const endless = game({ format: "upload", id: stored.id }, stored.shape[0], { options: brief.endless });
  const running = await poll(await jobs.submitJob(endless), (job) => job.progress?.error);
  const { id } = running;

  const model: api.Model = {
    minimize: { X: { shape: [2, 2] }, v: { shape: [2] }, t: {} },
    data: { A: [[1, 2], [3, 4]], b: [5, 6], c: 7 },
    objective: "sum_squares(X - A) + sum_squares(v - b) + square(t - c)",
    subject_to: ["t <= 6"],
  };

  return {
    model: await jobs.submitJob({ solveRequest: { model }, wait: 30 }),
    file: await jobs.submitFile({ body: new Blob([brief.program]), wait: 30 }),
    oracles: await withOracles(),
    solved,
    repeats,
    stored,
    running,
    cancelled: await poll(await jobs.cancelJob({ id }), (job) => job.finished_at),
    trace: await jobs.getTrace({ id }),
    page: await jobs.listJobs({ state: "cancelled", limit: 1 }),
    methods: await new api.ServiceApi(configuration).listMethods(),
    refused: await refusal(jobs.submitJob(game(dense, 3))),
    keyless: await refusal(new api.JobsApi(new api.Configuration({ basePath: brief.url })).listJobs()),
    gone: await refusal(jobs.deleteJob({ id }).then(() => jobs.getJob({ id }))),
    requests: brief.requests.map((request) => api.SolveRequestToJSON(api.SolveRequestFromJSON(request))),
  };
}
