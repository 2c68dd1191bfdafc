import fc from "fast-check";
import { expect, test } from "vitest";
import { apply, fold } from "../../src/engine/apply.js";
import { conclude } from "../../src/engine/conclude.js";
import { moves } from "../../src/engine/reducer.js";
import { nextWake } from "../../src/engine/state.js";
import { stepDetails } from "../../src/engine/view.js";

// The reducer alone, since only there can a run be stopped after every single event.

const { step: anyStep } = fc.letrec((tie) => {
  const steps = fc.array(tie("step"), { minLength: 1, maxLength: 3 });
  const kind = fc.oneof(
    { maxDepth: 3, depthSize: "small" },
    fc.record({ set: fc.nat(9) }),
    fc.record({ action: fc.constantFrom("works", "works", "fails", "flaky") }),
    fc.record({ approval: fc.record({ title: fc.constantFrom("yes", "yes", "yes", "no") }) }),
    fc.record({ ask: fc.constant("Well?") }),
    fc.record({ wait: fc.constantFrom("1s", "3s") }),
    fc.record({
      each: fc.record({ in: fc.constant([1, 2]), concurrency: fc.integer({ min: 1, max: 2 }), steps }),
    }),
    fc.record({ repeat: fc.record({ max: fc.constant(2), steps }) }),
    fc.record({
      switch: fc.record({
        on: fc.constant("1"),
        cases: fc.tuple(fc.record({ when: fc.nat(1), steps })),
        default: steps,
      }),
    }),
    fc.record({
      parallel: fc.record({
        mode: fc.constantFrom("all", "race"),
        branches: fc.array(fc.record({ steps }), { minLength: 2, maxLength: 2 }),
      }),
    }),
  );
  const extras = fc.oneof(
    { weight: 5, arbitrary: fc.constant({}) },
    fc.constantFrom(
      { if: "false" },
      { needs: [] },
      { timeout: "2s" },
      { on_error: "continue" },
      { next: "end" },
    ),
    fc.constantFrom(
      { retry: { max: 1 } },
      { on_error: { fallback: [{ set: "spare" }] } },
      { next: { to: "s0", max: 1 } },
    ),
  );
  return { step: fc.tuple(kind, extras).map(([a, b]) => ({ ...a, ...b })) };
});

/** Ids by position, at every depth. */
function numbered(value, key = "") {
  if (Array.isArray(value)) {
    const isSteps = ["steps", "default", "fallback", "finally"].includes(key);
    return value.map((item, i) =>
      isSteps ? { ...numbered(item), id: `${key === "finally" ? "f" : "s"}${i}` } : numbered(item),
    );
  }
  return typeof value === "object"
    ? Object.fromEntries(Object.entries(value).map(([k, v]) => [k, numbered(v, k)]))
    : value;
}

/** What the outside does next, from the state alone: the first waiting step gets its answer. */
function fromOutside(state, world) {
  const node = [...state.active]
    .sort((a, b) => a.path.localeCompare(b.path))
    .find((n) => n.ticket || n.effect);
  if (node?.ticket) {
    const outcome = { yes: "approved", no: "rejected" }[node.step.approval?.title] ?? "answered";
    return { type: "ticket_settled", step: node.path, settlement: { outcome, answer: "so" } };
  }
  if (!node) return undefined;
  const works = node.step.action === "works" || (node.step.action === "flaky" && node.attempts > 1);
  const outcome = works
    ? { status: "completed", output: node.path }
    : { status: "failed", error: { code: "down", message: "" } };
  return conclude({ state, node, world }, outcome).event;
}

/** Runs to the end. With `forget`, the state is thrown away after each event and rebuilt from stored text. */
function play(flow, forget) {
  const events = [{ type: "run_started", inputs: {}, requester: { id: "employee" }, at: 0 }];
  const world = { now: 0, newTicketId: () => `t${events.length}`, random: () => 0.5 };
  let state = fold("r", flow, events);
  const record = (event) => {
    events.push(JSON.parse(JSON.stringify({ ...event, at: world.now })));
    if (forget) state = fold("r", flow, events);
    else apply(state, events.at(-1));
  };
  while (!state.ended) {
    const before = events.length;
    for (const { event } of moves(state, world)) {
      record(event);
      if (forget) break;
    }
    if (events.length > before || state.ended) continue;
    const answer = fromOutside(state, world);
    if (answer) record(answer);
    else {
      expect(nextWake(state), "a run that has not ended waits for something").toBeGreaterThan(world.now);
      world.now = nextWake(state);
    }
  }
  return { events, state };
}

test("stopping after any event and resuming gives the same result as running straight through", () => {
  const list = (maxLength) => fc.array(anyStep, { minLength: 1, maxLength });
  const flows = fc
    .record({ steps: list(4), finally: list(1) })
    .map((flow) => ({ name: "random", ...numbered(flow) }));
  const endings = new Set();
  const property = fc.property(flows, (flow) => {
    const straight = play(flow, false);
    fc.pre(straight.events.length < 150);
    const stopped = play(flow, true);
    expect(stopped.events).toEqual(straight.events);
    expect(stepDetails(stopped.state)).toEqual(stepDetails(straight.state));
    expect(straight.state.active.size).toBe(0);
    endings.add(straight.state.ended.status);
  });
  fc.assert(property, { seed: 5, numRuns: Number(process.env.RUNS ?? 250) });
  expect([...endings].sort()).toEqual(["completed", "failed", "rejected"]);
});
