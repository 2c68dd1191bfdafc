import { expect, test } from "vitest";
import { company } from "../http/company.js";
import { connect } from "./support.js";

const ARTICLE = `
name: article
inputs:
  topic: { type: string }
vars: { title: "", untouched: 1 }
steps:
  - id: research
    task:
      instruction: Find facts on \${{ inputs.topic }}.
      returns: { type: object, properties: { title: { type: string }, facts: { type: string } }, required: [title] }
    save: { title: "\${{ steps.research.output.title }}" }
  - { id: digest, action: crypto.hash, with: { data: "\${{ vars.title }}" } }
  - id: write
    task: { instruction: Write it., with: { title: "\${{ vars.title }}" }, returns: { type: string } }
  - { id: tone, ask: { question: "Publish?", choices: [now, later] } }
  - { id: publish, if: 'steps.tone.output.answer == "now"', task: Publish it. }
  - { id: done, set: true }
outputs: { text: "\${{ steps.write.output }}" }
`;
const FACTS = { title: "Tides", facts: "only-for-research" };

async function begin(files = {}, flow = "article", inputs = { topic: "tides" }) {
  const desk = await company({ files: { "article.yaml": ARTICLE, ...files } });
  const mcp = await connect(desk, "employee");
  const { run_id, task } = await mcp.call("run", { flow, inputs });
  return { desk, mcp, run_id, task };
}

test("each result gives the next task, which sees only what it declares, until the run ends", async () => {
  const { mcp, run_id, task } = await begin();
  expect(task).toMatchObject({
    step: "research",
    instruction: "Find facts on tides.",
    with: {},
    returns: { required: ["title"] },
  });
  const second = await mcp.call("submit", { run_id, key: task.key, result: FACTS });
  expect(second.task).toMatchObject({ step: "write", with: { title: "Tides" } });
  expect(JSON.stringify(second)).not.toContain(FACTS.facts);
  expect(second.changed).toEqual({
    steps: ["research", "digest"].map((step) => ({ step, status: "completed" })),
    vars: ["title"],
  });
  expect(second.upcoming.map(({ step }) => step)).toEqual(["tone", "publish", "done"]);

  const third = await mcp.call("submit", { key: second.task.key, result: "The sea rises." });
  expect(third.task).toMatchObject({
    kind: "question",
    instruction: "Publish?",
    choices: [{ id: "now" }, { id: "later" }],
  });
  expect((await mcp.refused("submit", { key: third.task.key, result: "maybe" })).detail).toContain(
    "now, later",
  );
  const last = await mcp.call("submit", { key: third.task.key, result: "later" });
  expect(last).toMatchObject({
    status: "completed",
    task: null,
    outputs: { text: "The sea rises." },
    upcoming: [],
  });
  expect(last.changed.steps).toContainEqual({ step: "publish", status: "skipped" });
});

test("next changes nothing, and finds the task for an agent that has lost its place", async () => {
  const { desk, mcp, run_id, task } = await begin();
  const before = await desk.app.engine.events(run_id);
  const turn = await mcp.call("next", { run_id });
  expect(turn.task).toEqual(task);
  expect(turn.upcoming).toHaveLength(3);
  expect(await mcp.call("next")).toEqual(turn);
  expect(await desk.app.engine.events(run_id)).toEqual(before);
  expect((await (await connect(desk, "colleague")).call("next")).task).toBeNull();
});

test("a wrong result leaves the task open, a wrong key names the right one, and a repeated key gives the same reply", async () => {
  const { desk, mcp, run_id, task } = await begin();
  expect(await mcp.refused("submit", { key: task.key, result: {} })).toEqual({
    code: "invalid_answer",
    detail: expect.stringContaining("title"),
  });
  const other = await mcp.call("run", { flow: "article", inputs: { topic: "moons" } });
  for (const args of [{ run_id, key: "t_guess" }, { key: "research" }, { run_id, key: other.task.key }])
    expect(await mcp.refused("submit", { ...args, result: FACTS })).toEqual({
      code: "wrong_key",
      detail: expect.stringContaining(task.key),
    });

  const submission = { run_id, key: task.key, result: FACTS };
  const [reply, twin] = await Promise.all([mcp.call("submit", submission), mcp.call("submit", submission)]);
  expect(twin).toEqual(reply);
  await mcp.call("submit", { key: reply.task.key, result: "Text" });
  await desk.restart();
  expect(
    await (await connect(desk, "employee")).call("submit", { ...submission, result: { title: "Other" } }),
  ).toEqual(reply);
  expect((await desk.app.engine.view(run_id)).steps.research.output).toEqual(FACTS);
});

test("parallel tasks go to different workers, also in child runs", async () => {
  const lane = (id, who) => ({ steps: [{ id, task: { instruction: id, who } }] });
  const branches = [lane("left"), lane("right"), { steps: [{ id: "child", flow: "review" }] }];
  const files = {
    "split.yaml": {
      name: "split",
      steps: [{ id: "all", parallel: { branches } }],
      outputs: { all: "${{ steps.all.output.branches }}" },
    },
    "review.yaml": {
      name: "review",
      ...lane("check", "group:finance"),
      outputs: { ok: "${{ steps.check.output }}" },
    },
  };
  const { desk, mcp, run_id } = await begin(files, "split", {});
  const keys = (await mcp.call("next", { run_id })).tickets
    .filter((one) => one.can_decide)
    .map((one) => one.ticket_id);
  const workers = await Promise.all(keys.map(() => connect(desk, "employee")));
  expect(workers).toHaveLength(2);
  await Promise.all(
    workers.map(async (worker, i) => {
      const { task } = await worker.call("next", { key: keys[i] });
      await worker.call("submit", { key: task.key, result: task.instruction });
    }),
  );
  const [controller, cfo] = [await connect(desk, "controller"), await connect(desk, "cfo")];
  const { task } = await controller.call("next");
  expect((await mcp.refused("submit", { key: task.key, result: false })).code).toBe("wrong_key");
  expect((await controller.call("submit", { key: task.key, result: true })).outputs).toEqual({
    all: ["left", "right", { ok: true }],
  });
  expect((await cfo.refused("submit", { key: task.key, result: false })).detail).toMatch(
    /already.*No task waits/is,
  );
});

test("a run halts with its reason and place, resumes, and ends early", async () => {
  const { mcp, run_id, task } = await begin();
  const { task: write } = await mcp.call("submit", { key: task.key, result: FACTS });
  const halted = await mcp.call("submit", { key: write.key, stop: "halt", reason: "No sources." });
  expect(halted).toMatchObject({
    status: "failed",
    error: { code: "halted", step: "write", message: "No sources." },
  });
  expect(halted.summary).toContain("signal with type retry");
  const { task: again } = await mcp.call("signal", { run_id, type: "retry" });
  expect(again).toEqual({ ...write, key: expect.not.stringContaining(write.key) });
  expect(await mcp.call("submit", { key: again.key, result: "Short.", stop: "end" })).toMatchObject({
    status: "completed",
    task: null,
  });
});

test("ending early never goes round a gate, and next waits through the approval", async () => {
  const steps = [
    { id: "draft", task: "Draft it." },
    { id: "gate", approval: {} },
    { id: "send", task: "Send it." },
  ];
  const { desk, mcp, run_id, task } = await begin({ "gated.yaml": { name: "gated", steps } }, "gated", {});
  expect((await mcp.refused("submit", { key: task.key, result: 1, stop: "end" })).detail).toContain(
    "gate ahead",
  );
  const waiting = await mcp.call("submit", { key: task.key, result: 1 });
  expect(waiting).toMatchObject({ task: null, summary: expect.stringContaining("Team Lead") });
  const turn = mcp.call("next", { run_id, wait: 50 });
  await desk.decide(waiting.ticket_id, "lead");
  expect((await turn).task.step).toBe("send");
});

test("a dry run says who would be asked, and stores nothing", async () => {
  const desk = await company();
  const mcp = await connect(desk, "employee");
  const { dry_run } = await mcp.call("run", { flow: "claim", inputs: { amount: 9000 }, dry_run: true });
  expect(dry_run.tickets.map(({ people }) => people.map(({ id }) => id))).toEqual([
    ["lead"],
    ["cfo", "controller"],
  ]);
  expect(dry_run.steps).toBeUndefined();
  const admin = await connect(desk, "cfo");
  const small = await admin.call("run", { flow: "claim", inputs: { amount: 5 }, dry_run: true });
  expect(small.dry_run.steps.at(-1)).toMatchObject({ would: "run", action: "ledger.record" });
  expect((await admin.call("query", { resource: "runs" })).runs).toEqual([]);
  expect((await desk.app.store.read.ledgers.list("claims", {})).items).toEqual([]);
});

test("a large task travels as a link, and replies do not grow with the run", async () => {
  const steps = [
    { id: "read", task: { instruction: "Read this.", with: { rows: "${{ range(0, 20000) }}" } } },
    { id: "quick", each: { in: "range(0, 500)", steps: [{ id: "one", set: "${{ item }}" }] } },
    ...Array.from({ length: 100 }, (_, i) => ({ id: `t${i}`, task: "Go on." })),
  ];
  const { mcp, task } = await begin({ "long.yaml": { name: "long", steps } }, "long", {});
  expect(JSON.parse(await mcp.read(task.with.rows.uri))).toHaveLength(20000);
  const turn = await mcp.call("submit", { key: task.key, result: null });
  expect(turn.task.step).toBe("t0");
  expect(JSON.stringify(turn).length).toBeLessThan(1_500);
});

test("a state machine defined over MCP follows its results, stops at its cap, and checks what it returns", async () => {
  const mcp = await connect(await company(), "cfo");
  const definition = {
    name: "build",
    steps: [
      { id: "compile", task: "Compile.", next: [{ to: "end", matches: "^OK" }] },
      { id: "mend", set: "mended", next: { to: "compile", max: 2 } },
    ],
    outputs: { artefact: '${{ steps.compile.output.extract("OK (.+)") }}' },
    returns: { artefact: { type: "string" } },
  };
  await mcp.call("define", { definition });
  async function drive(...results) {
    let turn = await mcp.call("run", { flow: "build" });
    for (const result of results) turn = await mcp.call("submit", { key: turn.task.key, result });
    return turn;
  }
  const built = await drive("error", "OK app.bin");
  expect(built.outputs).toEqual({ artefact: "app.bin" });
  const log = await mcp.call("query", { resource: "events", run_id: built.run_id, type: "step_ended" });
  expect(log.events.map(({ step }) => step)).toEqual(["compile", "mend", "compile"]);
  expect((await drive("error", "error", "error")).error.code).toBe("too_many_jumps");
  expect((await drive("OK")).error.message).toContain("artefact");
  expect(
    (await mcp.call("query", { resource: "runs", flow: "build", status: "completed" })).runs,
  ).toHaveLength(1);
});
