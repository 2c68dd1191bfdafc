import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { ActionError, createCountersign, flow } from "../../src/index.js";
import { fakeGemini, say, tokenCap } from "../fakes/gemini.js";
import { as, PEOPLE, scratch } from "../support/app.js";
import { call, company, failing, gate, HOUR, hanging, statuses } from "../support/engine.js";
import { testService } from "../support/service.js";

// The rows of docs/comparison.md that no other test tells.

async function gemini() {
  const fake = await fakeGemini();
  onTestFinished(() => fake.close());
  return fake;
}

describe("graphs", () => {
  test("a cycle, an unknown step and an unknown action are refused together, before anything runs", async () => {
    const desk = await company({ name: "other", steps: [call("work")] });
    const steps = [
      call("a", { needs: ["b"] }),
      call("b", { needs: ["a"] }),
      call("c", { next: "nowhere" }),
      { id: "d", action: "send_input" },
    ];
    const refused = await desk.app.flows.define({ name: "wrong", steps }, as("cfo")).catch((error) => error);
    for (const cause of [/cycle|circle/, /nowhere/, /send_input/]) expect(refused.message).toMatch(cause);
    expect(desk.app.flows.get("wrong")).toBeUndefined();
  });

  test("a join waits for every branch, and a tolerated failure leaves the others running", async () => {
    const desk = await company({
      name: "research",
      steps: [
        call("web", { needs: [], on_error: "continue" }),
        { id: "expert", needs: [], ask: "What do you think?" },
        call("join", {}, { web: "${{ steps.web.error.code }}", expert: "${{ steps.expert.output.answer }}" }),
      ],
    });
    desk.behaviour.web = failing(1);
    const run = await desk.start();
    expect(statuses(run)).toEqual({ web: "completed", expert: "waiting", join: "pending" });
    await desk.answer(run, "employee", "Go on");
    expect(desk.calls.at(-1)).toMatchObject({ name: "join", web: "action_failed", expert: "Go on" });
  });

  test("a loop keeps to its concurrency", async () => {
    const each = { in: [1, 2, 3], concurrency: 2, steps: [{ id: "pack", task: "Pack ${{ item }}" }] };
    const desk = await company({ name: "pack", steps: [{ id: "all", each }] });
    const run = await desk.start();
    expect(run.ticketIds).toHaveLength(2);
    expect((await desk.answer(run, "employee", "Done")).ticketIds).toHaveLength(2);
  });

  test("jitter adds up to a quarter to a delay", async () => {
    const steps = [call("send", { retry: { max: 1, delay: "1h" } })];
    const desk = await company({
      name: "mail",
      steps: [{ id: "all", each: { in: "range(8)", concurrency: 8, steps } }],
    });
    desk.behaviour.send = failing(8);
    const run = await desk.begin();
    const delays = async () =>
      (await desk.app.engine.events(run.runId)).flatMap((e) =>
        e.type === "step_retrying" ? e.wakeAt - e.at : [],
      );
    await expect.poll(delays).toHaveLength(8);
    expect((await delays()).filter((delay) => delay < HOUR || delay > HOUR * 1.25)).toEqual([]);
    expect(new Set(await delays()).size).toBeGreaterThan(1);
  });
});

describe("state machines", () => {
  const next = [
    { on: "timeout", to: "slow" },
    { on: "failure", to: "broken" },
    { matches: "(?m)^Ready$", to: "ready" },
    { to: "end" },
  ];
  const states = ["slow", "broken", "ready"].map((id) => call(id, { next: "end" }));
  const machine = { name: "boot", steps: [call("look", { timeout: "1h", next }), ...states] };

  test.each([
    ["a pattern", () => ({ stdout: "Starting\nReady\n" }), ["look", "ready"]],
    ["no match", () => ({ stdout: "Not ready" }), ["look"]],
    ["a failure", failing(1), ["look", "broken"]],
    ["a timeout", hanging, ["look", "slow"]],
  ])("%s takes its own transition, and the history lists the states", async (_, behaviour, visited) => {
    const desk = await company(machine);
    desk.behaviour.look = behaviour;
    const run = await desk.begin();
    await expect.poll(desk.names).toContain("look");
    if (behaviour === hanging) await desk.advance(HOUR);
    await desk.reaches(run, "completed");
    const events = await desk.app.engine.events(run.runId);
    expect(events.filter(({ type }) => type === "step_ended").map(({ step }) => step)).toEqual(visited);
  });

  test("a missing input is named before any step runs, and an unset return value after the last", async () => {
    const desk = await company({
      name: "login",
      inputs: { host: { type: "string" }, port: { type: "integer", default: 22 } },
      steps: [call("connect", {}, { port: "${{ inputs.port }}" })],
      outputs: { session: "${{ default(steps.connect.output.session, null) }}" },
      returns: { session: { type: "string" } },
    });
    await expect(desk.start({})).rejects.toThrow(/host/);
    expect(desk.calls).toEqual([]);
    const run = await desk.start({ host: "build" });
    expect(desk.calls).toMatchObject([{ port: 22 }]);
    expect(run.error).toMatchObject({ code: "invalid_output", message: expect.stringContaining("session") });
  });

  test("an unknown flow's refusal names the flows that there are, and runs are counted", async () => {
    const files = { "people.yaml": PEOPLE, "login.json": { name: "login", steps: [{ id: "go", set: 1 }] } };
    const desk = await testService({ files });
    const start = (name) => desk.post("/api/runs", { flow: name, inputs: {} }, "employee");
    expect(await start("zzz")).toMatchObject({
      status: 404,
      body: { detail: expect.stringContaining("login") },
    });
    await start("login");
    await start("login");
    expect((await desk.get("/api/runs?flow=login&status=completed", "cfo")).body.runs).toHaveLength(2);
  });

  test("a loop that runs out of passes goes to its fallback", async () => {
    const repeat = { max: 2, until: "steps.draft.output.name == 'good'", steps: [call("draft")] };
    const on_error = { code: "loop_exhausted", fallback: [call("give_up")] };
    const desk = await company({ name: "write", steps: [{ id: "tries", repeat, on_error }] });
    expect((await desk.start()).status).toBe("completed");
    expect(desk.names()).toEqual(["draft", "draft", "give_up"]);
  });

  test.each([
    ["refund", "billing"],
    ["invoice", "billing"],
    ["outage", "support"],
    ["other", "triage"],
  ])("a switch routes %s by a list, a value or its default", async (topic, team) => {
    const cases = [
      { if: "inputs.topic in ['refund', 'invoice']", steps: [call("billing")] },
      { when: "outage", steps: [call("support")] },
    ];
    const desk = await company({
      name: "route",
      inputs: { topic: { type: "string" } },
      steps: [{ id: "route", switch: { on: "inputs.topic", cases, default: [call("triage")] } }],
    });
    await desk.start({ topic });
    expect(desk.names()).toEqual([team]);
  });

  test("a jump's target is never a value", async () => {
    const desk = await company({ name: "other", steps: [call("work")] });
    const steps = [call("pick", { next: "${{ steps.pick.output.name }}" }), gate("manager"), call("pay")];
    expect(desk.app.flows.check({ name: "wild", steps }).errors).toMatchObject([
      { path: ["steps", 0, "next", "to"] },
    ]);
  });
});

describe("values", () => {
  test("a missing key fails and lists those present, and a template drops a section", async () => {
    const render = { template: "Hello{{#vip}}, valued{{/vip}} customer", data: { vip: false } };
    const desk = await company({
      name: "greet",
      steps: [
        { id: "letter", action: "template.render", with: render },
        call("send", {}, { text: "${{ steps.letter.output.text }}" }),
        { id: "wrong", set: "${{ steps.send.output.subject }}" },
      ],
    });
    const run = await desk.start();
    expect(desk.calls).toMatchObject([{ text: "Hello customer" }]);
    expect(run.error.message).toMatch(/subject.*name.*text/s);
  });

  test("a task shows its worker only what it names", async () => {
    const task = {
      instruction: "Sum up ${{ vars.topic }}",
      with: { notes: "${{ steps.read.output.name }}" },
    };
    const desk = await company({
      name: "digest",
      inputs: { salary: { type: "number" } },
      steps: [call("read", { save: { topic: "the news" } }), { id: "sum_up", task }],
    });
    const { prompt, values } = await desk.ticket(await desk.start({ salary: 1 }));
    expect({ prompt, values }).toEqual({ prompt: "Sum up the news", values: { notes: "read" } });
  });

  test("a wrong answer leaves the question open, and one that nobody answers times out", async () => {
    const desk = await company({
      name: "survey",
      steps: [
        { id: "size", ask: { question: "Which size?", choices: ["small", "large"] } },
        { id: "form", ask: { question: "How many?", fields: { count: { type: "integer" } }, timeout: "5m" } },
      ],
    });
    const first = await desk.start();
    await expect(desk.answer(first, "employee", "huge")).rejects.toThrow(/small, large/);
    const second = await desk.answer(first, "employee", "Large");
    await expect(desk.answer(second, "employee", { count: "some" })).rejects.toThrow(/count/);
    await desk.advance(HOUR);
    expect((await desk.reaches(second, "failed")).error.code).toBe("timeout");
  });

  test("flows are filtered by tag or text, and sorted", async () => {
    const steps = [call("work")];
    const desk = await company({ name: "audit", tags: ["finance"], steps });
    await desk.advance(HOUR);
    await desk.app.flows.define({ name: "refund", tags: ["finance", "sales"], steps }, as("cfo"));
    const names = (filter) => desk.app.flows.entries(filter).map(({ name }) => name);
    expect(names({ tag: "sales" })).toEqual(["refund"]);
    expect(names({ search: "AUD" })).toEqual(["audit"]);
    expect(names({ tag: "finance", sort: "updated" })).toEqual(["refund", "audit"]);
  });
});

describe("models", () => {
  const write = (given) => ({ id: "write", action: "llm.call", with: { prompt: "Write it.", ...given } });

  test("an expression picks the cheaper model, and a long answer goes to a file", async () => {
    const model = await gemini();
    const steps = [
      write({ model: "${{ inputs.hard ? 'gemini-pro-latest' : 'gemini-flash-lite-latest' }}" }),
      {
        id: "keep",
        action: "fs.write",
        with: { path: "essay.md", content: "${{ steps.write.output.text }}" },
      },
    ];
    const outputs = { model: "${{ steps.write.output.model }}", file: "${{ steps.keep.output.path }}" };
    const desk = await company(
      { name: "essay", inputs: { hard: { type: "boolean" } }, steps, outputs },
      { env: model.env },
    );
    model.script(say("A long essay."), say("A short one."));
    expect((await desk.start({ hard: true })).outputs.model).toContain("gemini-pro-latest");
    expect((await desk.start({ hard: false })).outputs.model).toContain("gemini-flash-lite-latest");
    expect(readFileSync(join(desk.env.DATA_DIR, "files/essay.md"), "utf8")).toBe("A short one.");
  });

  test("token_cap caps a step", async () => {
    const model = await gemini();
    const desk = await company({ name: "essay", steps: [write({ token_cap: 500 })] }, { env: model.env });
    model.script(tokenCap());
    expect((await desk.start()).error.code).toBe("model_token_cap");
    expect(model.requests[0].generationConfig.maxOutputTokens).toBeLessThanOrEqual(500);
  });
});

describe("executors", () => {
  test.each([
    ["shell.exec", { command: "report" }],
    ["llm.call", { prompt: "Report." }],
  ])("a custom action replaces %s, and answers ok, retry or fail", async (name, given) => {
    const answers = [
      new Error("busy"),
      "ok",
      new ActionError("no_report", "There is none.", { final: true }),
    ];
    const run = () => {
      const answer = answers.shift();
      if (answer instanceof Error) throw answer;
      return answer;
    };
    const app = await createCountersign({
      flowsDir: scratch(),
      dataDir: scratch(),
      env: { LOG_LEVEL: "silent" },
      actions: [{ name, run }],
    });
    onTestFinished(app.close);
    const report = flow("report")
      .action("make", name, given, { retry: { max: 3, delay: "1ms" } })
      .build();
    expect((await app.start(report)).steps.make).toEqual({ status: "completed", output: "ok" });
    expect((await app.start(report)).error.code).toBe("no_report");
  });

  test("a flow runs a flow on another service", async () => {
    const remote = await testService({
      files: { "stock.json": { name: "stock", steps: [{ id: "count", set: 7 }], outputs: { left: 7 } } },
    });
    const post = { url: `${remote.url}/api/runs`, body: { flow: "stock", inputs: {} } };
    const local = await company(
      {
        name: "order",
        steps: [{ id: "ask", action: "http.post", with: post }],
        outputs: { left: "${{ steps.ask.output.body.outputs.left }}" },
      },
      { env: { HTTP_ALLOW_HOSTS: new URL(remote.url).host } },
    );
    expect((await local.start()).outputs).toEqual({ left: 7 });
  });

  test("five failures in a row open a tool's circuit", async () => {
    const desk = await testService({
      files: {
        "tools/erp.js": `export default { name: "erp", description: "Down.", run() { throw new Error("down"); } };`,
        "sync.json": { name: "sync", steps: [{ id: "push", action: "erp" }] },
      },
    });
    const codes = [];
    for (let i = 0; i < 6; i++) codes.push((await desk.post("/api/runs", { flow: "sync" })).body.error.code);
    expect(codes).toEqual([...Array(5).fill("action_failed"), "circuit_open"]);
  });
});
