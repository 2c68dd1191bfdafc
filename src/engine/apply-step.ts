import { assertNever } from "../errors.js";
import { bodiesOf, errorCasesOf } from "../flow/steps.js";
import type { Step } from "../flow/types.js";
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
  stopWaiting,
} from "./blocks.js";
import type { EventOf, StepEvent } from "./events.js";
import { errorCaseFor, signalFor } from "./rules.js";
import { type Block, isFatal, type Node, type RunState, topOf } from "./state.js";

export function applyToStep(state: RunState, node: Node, event: StepEvent & { at: number }): void {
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

function remember(node: Node, key: string, value: Json): void {
  node.memo ??= new Map();
  node.memo.set(key, value);
}

function startAttempt(state: RunState, node: Node, event: EventOf<"step_started">): void {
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

function settle(state: RunState, node: Node, { settlement }: EventOf<"ticket_settled">): void {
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

function endChild(node: Node, { result, gates, unborn }: EventOf<"child_ended">): void {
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

function endStep(state: RunState, node: Node, event: EventOf<"step_ended">): void {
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
