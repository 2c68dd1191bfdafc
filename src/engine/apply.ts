import { assertNever } from "../errors.js";
import { bodiesOf, errorCasesOf } from "../flow/steps.js";
import type { FlowDefinition, Step } from "../flow/types.js";
import { canonical, type Json, weightOf } from "../json.js";
import {
  closeIfDone,
  finishNode,
  jump,
  newBlock,
  reopenBlock,
  setPhase,
  startBlock,
  stopBlock,
} from "./blocks.js";
import type { PastGate, RunEvent, RunLevelEvent, StepEvent } from "./events.js";
import { errorCaseFor, signalFor } from "./rules.js";
import { type Block, brokenHooks, isFatal, type Node, type RunState, schedule, topOf } from "./state.js";

type Of<Type extends RunEvent["type"]> = Extract<RunEvent, { type: Type }>;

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

function applyToRun(state: RunState, event: RunLevelEvent): void {
  switch (event.type) {
    case "run_started":
      throw new Error(`Run ${state.id} has already started.`);
    case "run_overdue":
      state.overdueTicket = event.ticket;
      break;
    case "run_extended":
      state.overdueTicket = undefined;
      state.deadline = event.deadline;
      break;
    case "run_ending":
      state.ending = event;
      state.overdueTicket = undefined;
      stopBlock(state, state.recheck);
      stopBlock(state, state.main);
      break;
    case "hook_started": {
      const block = newBlock(state.flow[event.hook] ?? [], "", { key: event.hook, outer: state.main });
      // Hooks run again after a resume, and their effects are new ones.
      for (const node of block.nodes) node.visit = state.resumes;
      state.hooks.set(event.hook, block);
      startBlock(state, block);
      break;
    }
    case "hooks_stopped":
      for (const block of [state.recheck, ...state.hooks.values()]) stopBlock(state, block);
      break;
    case "run_ended":
      state.ended = event;
      break;
    case "run_resumed":
      resume(state, event);
      break;
    case "run_forked":
      detach(state);
      state.deadline = event.deadline;
      break;
    case "run_restored":
      state.restored = true;
      break;
    case "gates_reopened":
      reopenGates(state, event.gates);
      break;
    case "state_edited":
      editState(state, event);
      break;
    case "signal_received":
      state.signals.push({ name: event.name, payload: event.payload });
      for (const node of state.active) if ("wait" in node.step) schedule(state, node);
      break;
    case "data_received":
      state.data = { ...state.data, ...event.data };
      break;
    default:
      assertNever(event);
  }
}

function editState(state: RunState, { inputs, vars, outputs }: Omit<Of<"state_edited">, "at">): void {
  state.inputs = { ...state.inputs, ...inputs };
  state.vars = { ...state.vars, ...vars };
  for (const [path, output] of Object.entries(outputs ?? {})) {
    const node = state.nodes.get(path);
    if (node?.result) node.result = { ...node.result, output };
    else if (node?.last) node.last = { ...node.last, output };
  }
  for (const [kind, values] of Object.entries({ variable: vars, step: outputs })) {
    for (const [name, value] of Object.entries(values ?? {}))
      state.overrides = { ...state.overrides, [`${kind} ${name} (set by an admin)`]: value };
  }
}

function applyToStep(state: RunState, node: Node, event: StepEvent & { at: number }): void {
  if (event.type !== "emitted" && event.type !== "effect_recorded") node.settled = undefined;
  node.startedAt ??= event.at;
  if (node.phase === "pending" && event.type !== "effect_recorded") setPhase(state, node, "active");

  switch (event.type) {
    case "step_skipped":
      node.last = { status: "skipped" };
      node.broken = event.because === "failure";
      node.startedAt = undefined;
      finishNode(state, node);
      closeIfDone(state, node.block);
      break;
    case "step_started":
      startAttempt(state, node, event);
      break;
    case "block_started":
      startBlock(state, addBlock(node, event.key));
      break;
    case "ticket_opened":
      // The ticket is the step's next attempt, so the delay or the failure before it is over.
      if (event.purpose === "step") stopWaiting(node);
      node.ticket = { id: event.ticket, purpose: event.purpose, key: event.key };
      node.effect = undefined;
      // A step's timeout bounds its work, not the time that a person takes over it.
      node.deadline = undefined;
      if (event.purpose === "step") node.attempts++;
      break;
    case "ticket_settled":
      settle(state, node, event);
      break;
    case "effect_requested":
      node.effect = { id: state.version, begun: false };
      node.deadline = event.deadline ?? node.deadline;
      break;
    case "effect_begun":
      if (node.effect) node.effect.begun = true;
      break;
    case "effect_recorded":
      remember(node, event.key, event.value);
      state.weight += weightOf(event.value);
      if (node.parked === event.key) node.parked = undefined;
      break;
    case "effect_parked":
      node.effect = undefined;
      node.parked = node.memo?.has(event.key) ? undefined : event.key;
      break;
    case "emitted":
      break;
    case "child_started":
      node.effect = undefined;
      node.child = { run: event.run, key: event.key, tolerant: event.tolerant };
      break;
    case "child_changed":
      if (node.child) node.child.waiting = event.waiting;
      // As with a ticket of its own, an action's timeout leaves out the pauses of a flow that it calls.
      if (event.waiting && !("flow" in node.step)) node.deadline = undefined;
      break;
    case "child_ended":
      endChild(node, event);
      state.passedGate ||= event.gates !== undefined;
      break;
    case "attempt_ended":
      stopWaiting(node);
      node.result = event.outcome;
      node.attempts ||= 1;
      break;
    case "step_stopping":
      node.stopping = event.because;
      node.ticket = node.deadline = node.wakeAt = node.parked = node.retrying = undefined;
      for (const block of [...node.blocks, node.fallback]) stopBlock(state, block);
      break;
    case "step_retrying":
      stopWaiting(node);
      node.retrying = true;
      node.wakeAt = event.wakeAt;
      node.attempts ||= 1;
      break;
    case "step_ended":
      endStep(state, node, event);
      break;
    default:
      assertNever(event);
  }
}

function stopWaiting(node: Node): void {
  node.effect = node.ticket = node.parked = node.deadline = node.wakeAt = undefined;
  node.stopping = node.retrying = node.result = undefined;
  if (node.child) node.child.fresh = false;
}

function remember(node: Node, key: string, value: Json): void {
  node.memo ??= new Map();
  node.memo.set(key, value);
}

function startAttempt(state: RunState, node: Node, event: Of<"step_started">): void {
  stopWaiting(node);
  node.attempts++;
  node.input = event.input ?? node.input;
  state.weight += weightOf(event.input);
  node.deadline = event.deadline;
  node.wakeAt = event.wakeAt;
  node.loser = node.fallback = undefined;
  if ("action" in node.step || "agent" in node.step) node.effect = { id: state.version, begun: false };
  for (const block of node.blocks) {
    if (!node.winner && block.outcome && block.outcome.status !== "completed") reopenBlock(state, block);
  }
}

function addBlock(node: Node, key: number | "fallback"): Block {
  const { step } = node;
  const placement = { key, owner: node, outer: node.block };
  node.openBlocks++;
  if (key === "fallback") {
    const error = node.result?.error;
    const steps = (error && errorCaseFor(errorCasesOf(step), error)?.fallback) ?? [];
    node.fallback = newBlock(steps, `${node.path}[fallback].`, { ...placement, error });
    return node.fallback;
  }
  const looping = "each" in step || "repeat" in step;
  const block = newBlock(bodiesOf(step)[looping ? 0 : key] as Step[], `${node.path}[${key}].`, {
    ...placement,
    item: "each" in step ? (node.input as Json[])[key] : undefined,
    index: looping ? key : undefined,
  });
  node.blocks.push(block);
  return block;
}

function settle(state: RunState, node: Node, { settlement }: Of<"ticket_settled">): void {
  if (!node.ticket) return;
  const { purpose, key } = node.ticket;
  const granted = settlement.outcome === "approved" || settlement.outcome === "answered";
  node.ticket = undefined;
  if (granted && purpose === "ask") remember(node, key as string, settlement as unknown as Json);
  else if (granted && (purpose === "before" || purpose === "after")) {
    node.cleared = { ...node.cleared, [purpose]: true };
    if (purpose === "before") setPhase(state, node, "pending");
  } else node.settled = { purpose, settlement };
  if (purpose === "crash") node.vouched = true;
  state.passedGate ||= settlement.outcome === "approved";
}

function endChild(node: Node, { result, gates, unborn }: Of<"child_ended">): void {
  if (!node.child) return;
  node.child.result = result;
  node.child.fresh = true;
  node.child.unborn = unborn;
  // A child that is retried ends again, with the same gates behind it.
  if (gates)
    node.childGates = [
      ...new Map([...(node.childGates ?? []), ...gates].map((g) => [canonical(g), g])).values(),
    ];
  const { key, tolerant } = node.child;
  if (key === undefined || !(tolerant || result.status === "completed")) return;
  remember(node, key, result as unknown as Json);
  node.child = undefined;
}

function endStep(state: RunState, node: Node, event: Of<"step_ended">): void {
  const { block } = node;
  const { outcome } = event;
  const signal = outcome.status === "completed" ? signalFor(state, node) : undefined;
  if (signal) state.signals.splice(state.signals.indexOf(signal), 1);
  stopWaiting(node);
  node.last = outcome;
  node.performed = event.performed;
  state.weight += weightOf(outcome.output) + weightOf(event.vars);
  node.endedAt = event.at;
  node.broken = outcome.status !== "completed" && event.jump === undefined;
  if (outcome.status === "completed") {
    node.attempts ||= 1;
    block.output = outcome.output ?? null;
  } else if (node.broken && outcome.status !== "cancelled") block.failure ??= outcome;
  if (event.vars) state.vars = { ...state.vars, ...event.vars };

  finishNode(state, node);
  if (event.jump !== undefined) jump(state, block, event.jump);
  if (event.endsRun) {
    state.ending ??= { type: "run_ending", outcome: { status: "completed" }, ...event.endsRun };
    stopBlock(state, state.main);
  }
  if (isFatal(outcome)) {
    const top = topOf(block);
    if (!(top.failure && isFatal(top.failure))) top.failure = outcome;
    stopBlock(state, top);
  }
  closeIfDone(state, block);
}

function resume(state: RunState, event: Extract<RunLevelEvent, { type: "run_resumed" }>): void {
  const skipped = state.nodes.get(event.skip ?? "");
  const output = event.output ?? skipped?.performed?.output;
  if (skipped) Object.assign(skipped, { broken: false, last: { status: "skipped", output } });
  const failedHooks = brokenHooks(state);
  const mainFailed = (state.ending?.outcome ?? state.main.outcome)?.status === "failed";
  state.ended = undefined;
  if (failedHooks.length > 0 && !mainFailed) {
    for (const block of failedHooks) reopenBlock(state, block);
    return;
  }
  state.ending = undefined;
  state.deadline = event.deadline;
  state.resumes++;
  state.hooks.clear();
  reopenBlock(state, state.main);
  if (state.recheck) reopenBlock(state, state.recheck);
}

/** A fork shares no ticket, effect or child run with its original, and none of the answers in hand. */
function detach(state: RunState): void {
  state.overdueTicket = undefined;
  for (const node of state.nodes.values()) {
    if (node.phase === "ended" && !node.broken) continue;
    node.child = node.settled = undefined;
    for (const key of node.memo?.keys() ?? []) if (!key.startsWith("record:")) node.memo?.delete(key);
    if (node.phase !== "active") continue;
    node.ticket = undefined;
    const paused = node.wakeAt !== undefined || node.result || node.stopping;
    if (!paused && node.blocks.length === 0) {
      stopWaiting(node);
      setPhase(state, node, "pending");
    }
    node.effect = undefined;
    schedule(state, node);
    closeIfDone(state, node.block);
  }
}

function reopenGates(state: RunState, gates: PastGate[]): void {
  // Gates from an unfinished recheck are among the new ones.
  for (const node of state.recheck?.active ?? []) setPhase(state, node, "ended");
  if (state.recheck) state.recheck.stopped = true;
  const steps = gates.map(({ skipped: _, ...approval }, index) => ({ id: `gate${index + 1}`, approval }));
  state.recheck = newBlock(steps, `again[${state.rechecks++}].`, { key: "again" });
  startBlock(state, state.recheck);
}
