import { describe, expect, test, vi } from "vitest";
import { ActionError } from "../../src/engine/action.js";
import { dryRun } from "../../src/engine/dry-run.js";
import { as } from "../support/app.js";
import { call, company, failing, gate, HOUR, hanging, refusal, statuses } from "../support/engine.js";

const soon = { delay: "1ms", jitter: false };

describe("order", () => {
  test("a step starts as soon as its own needs are met, whatever else is waiting", async () => {
    const desk = await company({
      name: "graph",
      steps: [
        { id: "slow", wait: { signal: "go" } },
        call("a", { needs: [] }),
        call("b", { needs: ["a"] }),
        call("join"),
      ],
    });
    const run = await desk.start();
    expect(statuses(run)).toEqual({ slow: "waiting", a: "completed", b: "completed", join: "pending" });
    const done = await desk.signal(run, { type: "signal", name: "go", payload: 7 });
    expect(done.steps.slow.output).toEqual({ signal: "go", payload: 7 });
    expect(desk.names()).toEqual(["a", "b", "join"]);
  });

  test("independent steps overlap in time", async () => {
    const desk = await company({ name: "both", steps: [call("a"), call("b", { needs: [] })] });
    const both = () => vi.waitUntil(() => desk.calls.length === 2, 20_000);
    Object.assign(desk.behaviour, { a: both, b: both });
    expect((await desk.start()).status).toBe("completed");
  });

  test("a skipped step lets its followers run; a failed one skips them and leaves other branches alone", async () => {
    const desk = await company({
      name: "mixed",
      steps: [call("no", { if: "1 > 2" }), call("bad"), call("after"), call("beside", { needs: ["no"] })],
    });
    desk.behaviour.bad = failing(1);
    const run = await desk.start();
    expect(statuses(run)).toEqual({ no: "skipped", bad: "failed", after: "skipped", beside: "completed" });
    expect(run.error).toMatchObject({
      code: "action_failed",
      step: "bad",
      message: "the other side is down",
    });
  });

  test("values are never evaluated again", async () => {
    const desk = await company({
      name: "echo",
      inputs: { text: { type: "string" } },
      steps: [{ id: "copy", set: { text: "${{ inputs.text }}" } }],
      outputs: { text: "${{ steps.copy.output.text }}" },
    });
    expect((await desk.start({ text: "${{ 1 + 1 }}" })).outputs).toEqual({ text: "${{ 1 + 1 }}" });
  });
});

describe("containers", () => {
  test("a person is asked inside a loop inside a branch inside a child flow, across restarts", async () => {
    const each = { in: "inputs.items", concurrency: 2, steps: [{ id: "q", ask: "How many ${{ item }}?" }] };
    const desk = await company([
      {
        name: "outer",
        steps: [{ id: "inner", flow: "inner", with: { items: ["pens", "pads", "inks"] } }],
        outputs: { counts: "${{ steps.inner.output.counts }}" },
      },
      {
        name: "inner",
        inputs: { items: { type: "array" } },
        steps: [
          {
            id: "pick",
            switch: { on: "size(inputs.items)", cases: [{ when: 3, steps: [{ id: "all", each }] }] },
          },
        ],
        outputs: { counts: "${{ steps.pick.output.output.results.map(r, r.answer) }}" },
      },
    ]);
    let run = await desk.start();
    expect(run.ticketIds).toHaveLength(2);
    while (run.status === "waiting") {
      await desk.restart();
      const { title } = await desk.ticket({ ticketId: run.ticketIds.at(-1) });
      run = await desk.answer(run.ticketIds.at(-1), "employee", `some ${title.slice(9, -1)}`);
    }
    expect(run.outputs).toEqual({ counts: ["some pens", "some pads", "some inks"] });
  });

  test("repeat runs until its condition holds, and fails at its max", async () => {
    const repeat = {
      until: "steps.n.output >= inputs.goal",
      max: 3,
      steps: [{ id: "n", set: "${{ index + 1 }}" }],
    };
    const desk = await company({
      name: "count",
      inputs: { goal: { type: "integer" } },
      steps: [{ id: "r", repeat }],
    });
    expect((await desk.start({ goal: 3 })).steps.r.output).toEqual({ iterations: 3, results: [1, 2, 3] });
    expect((await desk.start({ goal: 4 })).error.code).toBe("loop_exhausted");
  });

  test("the winner of a race withdraws the loser's ticket", async () => {
    const branches = [{ steps: [{ id: "q", ask: "Well?" }] }, { steps: [{ id: "w", wait: "1h" }] }];
    const desk = await company({ name: "race", steps: [{ id: "r", parallel: { mode: "race", branches } }] });
    const run = await desk.start();
    await desk.advance(HOUR);
    expect((await desk.reaches(run, "completed")).steps.r.output).toEqual({
      winner: 1,
      output: { waited: HOUR },
    });
    expect((await desk.ticket(run)).status).toBe("cancelled");
  });

  test("after an outage, a race has the winner that it would have had", async () => {
    const branches = ["3h", "1h", "${{ addTime(run.now, '2h') }}", "2099-01-01"].map((wait) => ({
      steps: [
        { id: "w", wait },
        { id: "s", set: wait },
      ],
    }));
    const desk = await company({ name: "race", steps: [{ id: "r", parallel: { mode: "race", branches } }] });
    const run = await desk.start();
    await desk.restart(() => desk.clock.move(9 * HOUR));
    expect((await desk.reaches(run, "completed")).steps.r.output).toEqual({ winner: 1, output: "1h" });
    const waits = (await desk.app.engine.steps(run.runId)).filter(({ kind }) => kind === "wait");
    expect(waits.map(({ status }) => status)).toEqual(["cancelled", "completed", "cancelled", "cancelled"]);
  });

  test("a loop longer than one transaction finishes, and one past the limit is refused", async () => {
    const each = { in: "inputs.items", steps: [{ id: "n", set: "${{ item * 2 }}" }] };
    const desk = await company({
      name: "long",
      inputs: { items: { type: "array" } },
      steps: [{ id: "l", each }],
    });
    const items = (length) => Array.from({ length }, (_, i) => i);
    expect((await desk.start({ items: items(3000) })).steps.l.output.results.at(-1)).toBe(5998);
    expect((await desk.start({ items: items(100_001) })).error.code).toBe("loop_too_long");
  });

  test("jumps make a state machine, with a fresh key for each visit, and are bounded", async () => {
    const next = [
      { matches: "^ready$", to: "done" },
      { to: "poll", max: 3 },
    ];
    const desk = await company({
      name: "machine",
      steps: [call("poll", { next }), call("never"), call("done")],
    });
    const answers = ["busy", "busy", "ready"];
    desk.behaviour.poll = () => ({ state: answers.shift() ?? "busy" }).state;
    expect(statuses(await desk.start())).toEqual({ poll: "completed", never: "skipped", done: "completed" });
    expect(new Set(desk.calls.map((c) => c.key)).size).toBe(4);
    expect((await desk.start()).error.code).toBe("too_many_jumps");
  });

  test("a flow that starts itself stops at the limit on depth", async () => {
    const desk = await company({ name: "again", steps: [{ id: "self", if: "1 < 2", flow: "again" }] });
    expect((await desk.start()).error.code).toBe("too_deep");
  });
});

describe("failure", () => {
  test("retries wait longer each time, survive a restart, and keep one idempotency key", async () => {
    const retry = { max: 2, delay: "1h", jitter: false };
    const desk = await company({ name: "flaky", steps: [call("a", { retry })] });
    desk.behaviour.a = failing(2);
    const run = await desk.begin();
    const delays = async () =>
      (await desk.app.engine.events(run.runId)).flatMap((e) =>
        e.type === "step_retrying" ? e.wakeAt - e.at : [],
      );
    await expect.poll(delays).toEqual([HOUR]);
    await desk.restart(() => desk.clock.move(HOUR));
    await expect.poll(delays).toEqual([HOUR, 2 * HOUR]);
    await desk.advance(2 * HOUR);
    await desk.reaches(run, "completed");
    expect(desk.calls.map((c) => c.key)).toEqual(Array(3).fill(`${run.runId}:a`));
  });

  test("a step's timeout aborts its action and says that it may have happened", async () => {
    const desk = await company({ name: "slow", steps: [call("a", { timeout: "1h" })] });
    desk.behaviour.a = hanging;
    const run = await desk.begin();
    await expect.poll(desk.names).toEqual(["a"]);
    await desk.advance(HOUR);
    const { error } = await desk.reaches(run, "failed");
    expect(error).toMatchObject({
      code: "timeout",
      message: expect.stringContaining("may still have taken effect"),
    });
  });

  test("on_error picks its case by code or message", async () => {
    const on_error = [
      { code: "gone", output: "none: ${{ error.code }}" },
      { message: "^busy", fallback: [call("spare")] },
    ];
    const desk = await company({
      name: "cases",
      steps: [call("a", { on_error }), call("b")],
      on_error: [call("alarm")],
    });
    desk.behaviour.a = failing(1, new ActionError("gone", "no such thing"));
    expect((await desk.start()).steps.a).toMatchObject({ status: "completed", output: "none: gone" });
    desk.behaviour.a = failing(1, new Error("busy now"));
    expect((await desk.start()).steps.a.output).toEqual({ name: "spare" });
    desk.behaviour.a = failing(1);
    expect((await desk.start()).status).toBe("failed");
    expect(desk.names()).toEqual(["a", "b", "a", "spare", "b", "a", "alarm"]);
  });

  test("a retried child flow resumes at its failed step, under the approval that it has", async () => {
    const desk = await company([
      { name: "outer", steps: [{ id: "c", flow: "inner", retry: { max: 1, ...soon } }] },
      { name: "inner", steps: [gate("g"), call("first"), call("second")] },
    ]);
    desk.behaviour.second = failing(1);
    expect((await desk.decide(await desk.start(), "lead")).status).toBe("completed");
    expect(desk.names()).toEqual(["first", "second", "second"]);
  });

  test("an admin can retry or skip a failed step, and nobody else", async () => {
    const desk = await company({ name: "mend", steps: [call("a"), call("b"), call("c")] });
    desk.behaviour.b = failing(9);
    const run = await desk.start();
    await expect(desk.signal(run, { type: "retry" })).rejects.toEqual(refusal(403, "admin_only"));
    expect((await desk.signal(run, { type: "retry" }, "cfo")).status).toBe("failed");
    expect(statuses(await desk.signal(run, { type: "skip" }, "cfo"))).toEqual({
      a: "completed",
      b: "skipped",
      c: "completed",
    });
    expect(desk.names()).toEqual(["a", "b", "b", "c"]);
  });

  test("on_error: ask goes to the approver, who can escalate, retry, skip or abort", async () => {
    const desk = await company({
      name: "pay",
      steps: [gate("g"), call("pay", { on_error: "ask" }), call("note")],
    });
    desk.behaviour.pay = failing(9);
    let run = await desk.decide(await desk.start(), "lead");
    expect(await desk.ticket(run)).toMatchObject({ kind: "recovery", waitingOn: ["lead"] });
    await expect(desk.answer(run, "employee", "retry")).rejects.toEqual(refusal(403, "own_request"));
    run = await desk.answer(run, "lead", "escalate");
    expect((await desk.ticket(run)).waitingOn).toEqual(["lead", "cfo"]);
    run = await desk.answer(await desk.answer(run, "cfo", "retry"), "lead", "skip");
    expect([run.status, desk.names()]).toEqual(["completed", ["pay", "pay", "note"]]);
    expect((await desk.answer(await desk.decide(await desk.start(), "lead"), "lead", "abort")).status).toBe(
      "failed",
    );
  });

  test("five failures in a row open the circuit for half a minute", async () => {
    const desk = await company({ name: "ping", steps: [call("a")] });
    desk.app.actions.get("test.call").circuit = () => "billing";
    desk.behaviour.a = failing(5);
    for (let i = 0; i < 5; i++) await desk.start();
    expect((await desk.start()).error.code).toBe("circuit_open");
    desk.clock.move(30_000);
    expect([(await desk.start()).status, desk.calls.length]).toEqual(["completed", 6]);
  });

  test("an output past the limit fails the step", async () => {
    const desk = await company({ name: "big", steps: [call("a")] });
    desk.behaviour.a = () => "x".repeat(5 * 1024 * 1024 - 2);
    expect((await desk.start()).status).toBe("completed");
    desk.behaviour.a = () => "x".repeat(5 * 1024 * 1024);
    expect((await desk.start()).error.code).toBe("output_too_large");
  });
});

describe("ending", () => {
  test("cancelling ends child runs, tickets and effects, and finally waits for them", async () => {
    const desk = await company([
      {
        name: "outer",
        steps: [{ id: "c", flow: "inner" }, call("long", { needs: [] })],
        finally: [call("outer_last")],
      },
      { name: "inner", steps: [gate("g"), call("pay")], finally: [call("inner_last")] },
    ]);
    desk.behaviour.long = hanging;
    const run = await desk.begin();
    await expect.poll(desk.names).toEqual(["long"]);
    await expect(desk.app.engine.cancel(run.runId, as("colleague"))).rejects.toEqual(
      refusal(403, "not_yours"),
    );
    await desk.app.engine.cancel(run.runId, as("employee"), "No longer needed");
    expect((await desk.reaches(run, "cancelled")).reason).toBe("No longer needed");
    expect(desk.names()).toEqual(["long", "inner_last", "outer_last"]);
    await expect(desk.decide(run, "lead")).rejects.toEqual(refusal(409, "already_settled"));
  });

  test("a failure in finally is reported, and a retry runs only that", async () => {
    const desk = await company({
      name: "access",
      steps: [{ id: "w", wait: "1d" }, call("late")],
      finally: [call("revoke")],
    });
    desk.behaviour.revoke = failing(1);
    const run = await desk.start();
    await desk.app.engine.cancel(run.runId, as("employee"));
    await desk.reaches(run, "failed");
    expect((await desk.signal(run, { type: "retry" }, "cfo")).status).toBe("cancelled");
    expect(desk.names()).toEqual(["revoke", "revoke"]);
  });

  test.each([
    ["fail", "failed"],
    ["cancel", "cancelled"],
  ])("a run's timeout with %s beats a tap that lands after it", async (on_timeout, status) => {
    const desk = await company({ name: "timed", timeout: "1h", on_timeout, steps: [gate("g"), call("pay")] });
    const run = await desk.start();
    await desk.app.store.stopJobs(0);
    desk.clock.move(HOUR);
    await expect(desk.decide(run, "lead")).rejects.toEqual(refusal(409, "already_settled"));
    expect([(await desk.view(run)).status, desk.calls]).toEqual([status, []]);
  });

  test("a run's timeout can ask for more time", async () => {
    const desk = await company({
      name: "timed",
      timeout: "1h",
      on_timeout: "ask",
      steps: [{ id: "w", wait: "90m" }],
    });
    const run = await desk.start();
    await desk.advance(HOUR);
    await expect.poll(async () => (await desk.view(run)).ticketId).toBeTruthy();
    await desk.answer(await desk.view(run), "cfo", "extend");
    await desk.advance(HOUR / 2);
    await desk.reaches(run, "completed");
  });

  test("a task is checked against returns, and its worker can halt the run or end it early", async () => {
    const task = { instruction: "Count.", returns: { type: "integer" } };
    const desk = await company({ name: "relay", steps: [{ id: "t", task }, call("after")] });
    const run = await desk.start();
    await expect(desk.answer(run, "employee", "three")).rejects.toEqual(refusal(422, "invalid_answer"));
    const halted = await desk.answer(run, "employee", undefined, { stop: "halt", reason: "No access" });
    expect(halted.error).toMatchObject({ code: "halted", message: "No access" });
    const ended = await desk.answer(await desk.signal(run, { type: "retry" }), "employee", 3, {
      stop: "end",
    });
    expect([ended.status, ended.steps.t.output, desk.calls]).toEqual(["completed", 3, []]);
  });

  test("a signal that comes early is kept, and an unknown one names the known", async () => {
    const desk = await company({
      name: "early",
      steps: [gate("g"), { id: "w", wait: { signal: "shipped" } }],
    });
    const run = await desk.start();
    await expect(desk.signal(run, { type: "signal", name: "g" })).rejects.toThrow("It takes: shipped, w.");
    await desk.signal(run, { type: "signal", name: "shipped" });
    expect((await desk.decide(run, "lead")).status).toBe("completed");
  });

  test("one idempotency key gives one run, and is refused for another request", async () => {
    const desk = await company({ name: "once", inputs: { n: { type: "integer" } }, steps: [call("a")] });
    const runs = await Promise.all(
      [1, 1, 1].map((n) => desk.start({ n }, "employee", { idempotencyKey: "k" })),
    );
    expect([new Set(runs.map((run) => run.runId)).size, desk.calls.length]).toEqual([1, 1]);
    await expect(desk.start({ n: 2 }, "employee", { idempotencyKey: "k" })).rejects.toEqual(
      refusal(409, "idempotency_key_reused"),
    );
  });
});

describe("no way round a gate", () => {
  const guarded = (steps, more) => ({
    name: "guarded",
    steps: [{ id: "box", parallel: { branches: [{ steps }] }, ...more }, call("pay")],
  });

  test("an if that cannot be evaluated fails the run", async () => {
    const inputs = { order: { type: "object" } };
    const desk = await company({
      name: "iffy",
      inputs,
      steps: [gate("g", {}, { if: "inputs.order.total > 100" }), call("pay")],
    });
    const run = await desk.start({ order: {} });
    expect([run.status, run.error.code, desk.calls]).toEqual(["failed", "expression_failed", []]);
    await expect(desk.signal(run, { type: "skip" }, "cfo")).rejects.toEqual(
      refusal(409, "gate_cannot_be_skipped"),
    );
  });

  test("a handler cannot carry on past a container that failed before its gate", async () => {
    const desk = await company(guarded([call("check"), gate("g")], { on_error: "continue" }));
    desk.behaviour.check = failing(1);
    const run = await desk.start();
    expect([run.status, desk.names()]).toEqual(["failed", ["check"]]);
    await expect(desk.signal(run, { type: "skip", step: "box" }, "cfo")).rejects.toEqual(
      refusal(409, "gate_cannot_be_skipped"),
    );
    expect((await desk.signal(run, { type: "skip" }, "cfo")).status).toBe("waiting");
  });

  test("it can once the gate has been passed", async () => {
    const desk = await company(guarded([gate("g"), call("check")], { on_error: "continue" }));
    desk.behaviour.check = failing(1);
    expect((await desk.decide(await desk.start(), "lead")).status).toBe("completed");
  });

  test("nor past a child flow that timed out, was rejected or could not start", async () => {
    const desk = await company([
      {
        name: "outer",
        inputs: { n: {} },
        steps: [
          { id: "c", flow: "inner", with: { n: "${{ inputs.n }}" }, timeout: "1h", on_error: "continue" },
          call("pay"),
        ],
      },
      { name: "inner", inputs: { n: { type: "integer" } }, steps: [gate("g")] },
    ]);
    expect((await desk.start({ n: "text" })).status).toBe("failed");
    expect((await desk.decide(await desk.start({ n: 1 }), "lead", "reject")).status).toBe("rejected");
    const run = await desk.start({ n: 1 });
    await desk.advance(HOUR);
    await desk.reaches(run, "failed");
    expect(desk.calls).toEqual([]);
  });

  test("a typed value cannot name the requester as approver", async () => {
    const desk = await company({
      name: "owned",
      inputs: { owner: { type: "string" } },
      steps: [gate("g", { approvers: "${{ inputs.owner }}" })],
    });
    expect((await desk.start({ owner: "requester" })).error.code).toBe("invalid_approver");
    expect((await desk.start({ owner: "employee" })).error.code).toBe("nobody_eligible");
    expect((await desk.ticket(await desk.start({ owner: "cfo" }))).waitingOn).toEqual(["cfo"]);
  });
});

describe("breakpoints and forks", () => {
  const payment = (more = {}) => ({
    name: "payment",
    inputs: { amount: { type: "number" } },
    steps: [
      call("check"),
      gate("g", {}, { if: "inputs.amount >= 100" }),
      call("pay", more, { amount: "${{ inputs.amount }}" }),
    ],
  });

  test("only an admin acts at a breakpoint, and its condition is honoured", async () => {
    const desk = await company(payment({ breakpoint: { at: "before", if: "inputs.amount > 10" } }));
    expect((await desk.start({ amount: 5 })).status).toBe("completed");
    const run = await desk.start({ amount: 50 });
    await expect(desk.decide(run, "lead")).rejects.toEqual(refusal(403, "admin_only"));
    expect((await desk.decide(run, "cfo")).status).toBe("completed");
    const breakpoints = [{ step: "check", at: "after" }];
    await expect(desk.start({ amount: 5 }, "employee", { breakpoints })).rejects.toEqual(
      refusal(403, "admin_only"),
    );
    const paused = await desk.start({ amount: 5 }, "cfo", { breakpoints });
    const done = await desk.decide(paused, "cfo", "approve", { answer: { steps: { check: "mended" } } });
    expect((await desk.ticket(paused)).values.output).toEqual({ name: "check" });
    expect(done.steps.check.output).toBe("mended");
  });

  test.each([50, 200])("editing the state asks the gate again, passed or skipped (%i)", async (amount) => {
    const desk = await company(payment({ breakpoint: "before" }));
    let run = await desk.start({ amount });
    if (amount >= 100) run = await desk.decide(run, "lead");
    await expect(
      desk.decide(run, "cfo", "approve", { answer: { inputs: { amount: "lots" } } }),
    ).rejects.toEqual(refusal(422, "invalid_edit"));
    run = await desk.decide(run, "cfo", "approve", { answer: { inputs: { amount: 9000 } } });
    expect(await desk.ticket(run)).toMatchObject({
      kind: "approval",
      values: { amount: 9000 },
      waitingOn: ["lead"],
    });
    expect(desk.names()).toEqual(["check"]);
    await desk.decide(run, "lead");
    expect(desk.calls.at(-1)).toMatchObject({ name: "pay", amount: 9000 });
  });

  test("a fork from any point leaves the original alone, and never pays on its approval", async () => {
    const desk = await company(payment());
    const original = await desk.decide(await desk.start({ amount: 200 }), "lead");
    const history = await desk.app.engine.events(original.runId);
    await expect(desk.app.engine.fork(original.runId, {}, as("lead"))).rejects.toEqual(
      refusal(403, "admin_only"),
    );
    const paidAt = history.findIndex((event) => event.type === "step_ended" && event.step === "pay");
    for (let at = 1; at <= history.length; at++) {
      desk.calls.length = 0;
      const fork = await desk.app.engine.settled(
        await desk.app.engine.fork(original.runId, { at }, as("cfo")),
      );
      expect([fork.status, desk.names().includes("pay")], `fork at ${at}`).toEqual(["waiting", false]);
      const yes = at % 2 === 0;
      expect((await desk.decide(fork, "lead", yes ? "approve" : "reject")).status).toBe(
        yes ? "completed" : "rejected",
      );
      expect(desk.calls.filter((c) => c.name === "pay").map((c) => c.key)).toEqual(
        yes && at <= paidAt ? [`${fork.runId}:pay`] : [],
      );
    }
    expect(await desk.app.engine.events(original.runId)).toEqual(history);
  });

  test("a fork keeps what a waiting action had recorded, unless it changes the inputs", async () => {
    const desk = await company({
      ...payment(),
      steps: [call("pay", {}, { amount: "${{ inputs.amount }}" })],
    });
    let priced = 0;
    desk.behaviour.pay = async ({ amount }, context) => {
      const total = await context.record("price", () => ({ sum: amount * 10, nth: ++priced }));
      await context.ask({ kind: "confirmation", title: "Pay?", approvers: ["lead"], values: total });
      return total;
    };
    const { runId } = await desk.start({ amount: 1 });
    const forked = async (inputs) => {
      const fork = await desk.app.engine.settled(await desk.app.engine.fork(runId, { inputs }, as("cfo")));
      return (await desk.decide(fork, "lead")).steps.pay.output;
    };
    expect(await forked({})).toEqual({ sum: 10, nth: 1 });
    expect(await forked({ amount: 9 })).toEqual({ sum: 90, nth: 2 });
  });

  test("a fork never pays on an approval given in a child flow", async () => {
    const desk = await company([
      { name: "outer", steps: [{ id: "c", flow: "inner" }, call("pay")] },
      { name: "inner", steps: [gate("g", { approvers: "controller" })] },
    ]);
    desk.behaviour.pay = failing(1);
    const failed = await desk.decide(await desk.start(), "controller");
    const fork = await desk.app.engine.settled(await desk.app.engine.fork(failed.runId, {}, as("cfo")));
    expect([(await desk.ticket(fork)).waitingOn, desk.calls.length]).toEqual([["controller"], 1]);
  });
});

test("a dry run says who would be asked and what would run, and stores nothing", async () => {
  const record = { id: "book", action: "ledger.record", with: { ledger: "books", entry: { n: 1 } } };
  const desk = await company({
    name: "trial",
    steps: [gate("g", { approvers: "group:finance" }), record, call("pay")],
  });
  const dry = await dryRun(desk.app, { flow: "trial", inputs: {}, actor: as("employee") });
  expect(dry.steps.map((s) => [s.step, s.would, s.ticket?.people])).toEqual([
    ["g", "ask", ["cfo", "controller"]],
    ["book", "run", undefined],
    ["pay", "run", undefined],
  ]);
  const { read } = desk.app.store;
  expect([desk.calls, await read.ledgers.names(), (await read.runs.list({})).items]).toEqual([[], [], []]);
});
