import type { FlowDefinition } from "../flow/types.js";
import { applyToRun } from "./apply-run.js";
import { applyToStep } from "./apply-step.js";
import { newBlock, startBlock } from "./blocks.js";
import type { RunEvent } from "./events.js";
import { type RunState, schedule } from "./state.js";

/** Rebuilds a run from its events alone. It performs nothing. */
export function fold(id: string, flow: FlowDefinition, events: RunEvent[]): RunState {
  const start = events[0];
  if (start?.type !== "run_started") throw new Error(`The history of run ${id} has no start.`);
  const state: RunState = {
    id,
    flow,
    version: 1,
    start,
    startedAt: start.at,
    inputs: start.inputs,
    vars: start.vars ?? {},
    data: {},
    weight: 0,
    deadline: start.deadline,
    restored: Boolean(start.child?.restored),
    passedGate: false,
    main: newBlock(flow.steps, "", { key: "steps" }),
    hooks: new Map(),
    rechecks: 0,
    resumes: 0,
    signals: [],
    nodes: new Map(),
    active: new Set(),
    agenda: new Set(),
  };
  startBlock(state, state.main);
  for (const event of events.slice(1)) apply(state, event);
  return state;
}

/** Changes the state in place: a copy for each event would make a long run quadratic. */
export function apply(state: RunState, event: RunEvent): void {
  if ("step" in event) {
    const node = state.nodes.get(event.step);
    if (!node) throw new Error(`Run ${state.id} has no step "${event.step}".`);
    applyToStep(state, node, event);
    if (node.phase !== "ended") schedule(state, node);
  } else applyToRun(state, event);
  state.version++;
}
