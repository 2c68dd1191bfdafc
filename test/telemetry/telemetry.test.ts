import { Writable } from "node:stream";
import { SpanStatusCode, trace } from "@opentelemetry/api";
import { expect, onTestFinished, test, vi } from "vitest";
import { fail, fakeGemini, GEMINI_KEY } from "../fakes/gemini.js";
import { USAGE } from "../fakes/model.js";
import { fakeTelegram } from "../fakes/telegram.js";
import { PEOPLE } from "../support/app.js";
import { call, company, failing, gate, HOUR } from "../support/engine.js";
import { testService } from "../support/service.js";

const logged = vi.hoisted(() => []);
vi.mock("pino", async (original) => ({
  ...(await original()),
  destination: () =>
    new Writable({ write: (line, _encoding, done) => done(void logged.push(JSON.parse(line))) }),
}));

const PRIVATE = "a private matter";
const EXPENSE = {
  name: "expense",
  inputs: { amount: { type: "number" }, purpose: { type: "string" } },
  steps: [gate("manager")],
};

async function openService(env = {}) {
  const gemini = await fakeGemini();
  onTestFinished(() => gemini.close());
  const files = { "expense.json": EXPENSE, "people.yaml": PEOPLE };
  const desk = await testService({ files, env: { ...gemini.env, ...env } });
  return {
    ...{ desk, gemini },
    ask: async () =>
      (await desk.post("/chat", { session_id: "s", message: `Reimburse $200 for ${PRIVATE}` }, "employee"))
        .body,
    async metrics() {
      const lines = (await desk.get("/metrics")).body.match(/^countersign_.*/gm);
      return Object.fromEntries(
        lines.map((line) => line.slice(12).split(" ")).map(([name, n]) => [name, Number(n)]),
      );
    },
  };
}

/** Stands in for an SDK, and gives the spans that have ended. */
function recordSpans() {
  const ended = [];
  function startSpan(name, { startTime, attributes }, context) {
    const seen = {
      name,
      start: Number(startTime),
      attributes: { ...attributes },
      parent: trace.getSpan(context)?.name,
    };
    const span = {
      name,
      isRecording: () => true,
      setAttribute: (key, value) => span.setAttributes({ [key]: value }),
      setAttributes: (more) => Object.assign(seen.attributes, more) && span,
      setStatus: ({ code }) => Object.assign(seen, { code }) && span,
      end: (at) => ended.push({ ...seen, ms: at - seen.start }),
    };
    return span;
  }
  trace.setGlobalTracerProvider({ getTracer: () => ({ startSpan }) });
  onTestFinished(() => trace.disable());
  return ended;
}

test("/metrics follows a request from the model to the decision", async () => {
  const { desk, gemini, ask, metrics } = await openService();
  gemini.script(fail(503));
  const { ticket_id } = await ask();
  const model = 'model="gemini/gemini-flash-latest"';
  expect(await metrics()).toMatchObject({
    open_tickets: 1,
    'runs_started_total{flow="expense"}': 1,
    [`model_errors_total{${model},code="model_down"}`]: 1,
    [`model_tokens_total{${model},type="input"}`]: 2 * USAGE.input,
    [`model_call_seconds_count{${model}}`]: 3,
  });

  await desk.restart();
  expect((await metrics()).open_tickets).toBe(1);
  await desk.advance(2 * HOUR);
  await desk.post(`/api/tickets/${ticket_id}/decision`, { decision: "reject" }, "lead");
  const within = (seconds) =>
    `time_to_decision_seconds_bucket{le="${seconds}",kind="approval",outcome="rejected"}`;
  expect(await metrics()).toMatchObject({
    open_tickets: 0,
    'runs_ended_total{flow="expense",status="rejected"}': 1,
    [within(3600)]: 0,
    [within(14400)]: 1,
  });
  const { headers, body } = await desk.get("/metrics");
  expect(headers.get("content-type")).toContain("text/plain; version=0.0.4");
  expect(body).toContain("process_resident_memory_bytes");
  expect(body).not.toMatch(/employee|private/);
});

test("the outbox's lag grows while a channel is down, and ends with the outage", async () => {
  const telegram = await fakeTelegram();
  onTestFinished(() => telegram.close());
  const { desk, ask, metrics } = await openService(telegram.env);
  const lag = async () => (await metrics())['outbox_lag_seconds{channel="telegram"}'];
  const restore = telegram.outage();
  await ask();
  await desk.advance(HOUR);
  expect(await lag()).toBeGreaterThanOrEqual(3600);
  await expect.poll(metrics).toMatchObject({ 'channel_connected{channel="telegram"}': 0 });
  restore();
  await expect.poll(lag).toBe(0);
});

test("flows that are named on the fly cannot add series without end", async () => {
  const { desk, metrics } = await openService();
  const flow = (n) => ({ name: `flow${n}`, steps: [{ id: "only", set: {} }] });
  const start = (_, n) =>
    desk.app.engine.start({ flow: flow(n), inputs: {}, actor: { id: "cfo", channel: "api" } });
  await Promise.all(Array.from({ length: 105 }, start));
  expect((await metrics())['runs_started_total{flow="(other)"}']).toBe(5);
});

test("a request's trace spans a restart, and nests its loops and child runs", async () => {
  const spans = recordSpans();
  const child = { name: "child", steps: [call("pay", { retry: { max: 1, delay: "1ms" } })] };
  const steps = [
    gate("manager"),
    { id: "never", if: "false", set: {} },
    { id: "loop", each: { in: "[1, 2]", steps: [{ id: "note", set: { text: "${{ inputs.purpose }}" } }] } },
    { id: "inner", flow: "child" },
  ];
  const desk = await company([{ ...EXPENSE, steps }, child]);
  desk.behaviour.pay = failing(2, new Error(PRIVATE));
  const run = await desk.start({ amount: 200, purpose: PRIVATE });
  await desk.restart(() => desk.clock.move(HOUR));
  expect(spans).toEqual([]);

  await desk.decide(run, "lead");
  await desk.reaches(run, "failed");
  await desk.app.close();
  const { ERROR } = SpanStatusCode;
  expect(spans.map(({ name, parent, code }) => [name, parent, code])).toEqual([
    ["step manager", "run expense", undefined],
    ["step loop", "run expense", undefined],
    ["step note", "step loop", undefined],
    ["step note", "step loop", undefined],
    ["step pay", "run child", ERROR],
    ["run child", "step inner", ERROR],
    ["step inner", "run expense", ERROR],
    ["run expense", undefined, ERROR],
  ]);
  expect(spans[0].ms).toBeGreaterThanOrEqual(HOUR);
  expect(spans[4].attributes).toMatchObject({ "countersign.step.attempts": 2 });
  expect(spans[7]).toMatchObject({ start: run.createdAt, attributes: { "countersign.run.id": run.runId } });
  expect(JSON.stringify(spans)).not.toContain(PRIVATE);
});

test("each attempt at a model is a span", async () => {
  const spans = recordSpans();
  const { gemini, ask } = await openService();
  gemini.script(fail(429));
  await ask();
  expect(spans).toMatchObject([
    {
      name: "chat gemini/gemini-flash-latest",
      code: SpanStatusCode.ERROR,
      attributes: { "error.type": "model_down" },
    },
    { attributes: { "gen_ai.usage.input_tokens": USAGE.input, "gen_ai.usage.output_tokens": USAGE.output } },
    { name: "chat gemini/gemini-flash-latest" },
  ]);
  expect(JSON.stringify(spans)).not.toMatch(new RegExp(`${PRIVATE}|${GEMINI_KEY}`));
});

test("the log tells a run's story by its ids, and holds nothing that a person wrote", async () => {
  const flow = { ...EXPENSE, steps: [gate("manager"), call("pay")] };
  const desk = await company(flow, { env: { LOG_LEVEL: "info" } });
  desk.behaviour.pay = failing(1, new Error(PRIVATE));
  const run = await desk.start({ amount: 200, purpose: PRIVATE });
  await desk.decide(run, "lead", "approve", { reason: PRIVATE });
  await desk.reaches(run, "failed");
  expect(logged.filter((line) => line.run === run.runId)).toMatchObject([
    { msg: "A run started", flow: "expense", requester: "employee" },
    { msg: "A ticket opened", ticket: run.ticketId, step: "manager" },
    { msg: "A ticket closed", ticket: run.ticketId, status: "approved", by: "lead" },
    { msg: "A run failed", level: 40, step: "pay" },
  ]);
  expect(JSON.stringify(logged)).not.toContain(PRIVATE);
});
