import { interpolate, interpolateText } from "../flow/expression.js";
import type { Hook } from "../flow/steps.js";
import { checkFields } from "../flow/values.js";
import type { JsonObject } from "../json.js";
import { LIMITS } from "../limits.js";
import { conclude, end, followUp } from "./conclude.js";
import { progressOf } from "./containers.js";
import type { Outcome } from "./events.js";
import { type At, completed, failed, type Move, runChild, type World } from "./moves.js";
import { overdueRequest } from "./requests.js";
import { signalFor } from "./rules.js";
import { failureOf, scopeOf } from "./scope.js";
import { afterTicket } from "./settled.js";
import { deadlineOf, startAttempt, startIfReady } from "./start.js";
import {
  type Block,
  brokenHooks,
  firstTimer,
  hasLiveChild,
  isFatal,
  isHeld,
  isStopped,
  type Node,
  type RunState,
  runDeadline,
} from "./state.js";
import type { StepFailure } from "./types.js";

/**
 * The one engine: each next event of a run, with its effect, until the run pauses or ends. The
 * caller applies each event before it asks for another, and may stop after any of them.
 */
export function* moves(state: RunState, world: World): Generator<Move> {
  // One iterator for the whole walk: it sees nodes that are added behind it, and never rescans.
  let agenda = state.agenda.values();
  while (!state.ended) {
    const overdue = whenOverdue(state, world) ?? whenOvergrown(state);
    if (overdue) {
      yield overdue;
      continue;
    }
    const { value: node } = agenda.next();
    if (node) {
      state.agenda.delete(node);
      const move = stepMove({ state, node, world });
      if (move) yield move;
      continue;
    }
    const move = timerMove(state, world) ?? runMove(state, world);
    if (!move) return;
    yield move;
    agenda = state.agenda.values();
  }
}

/** One timer at a time and the earliest first, so that after an outage a race has the winner it would have had. */
export function timerMove(state: RunState, world: World): Move | undefined {
  const timer = firstTimer(state);
  if (!timer || timer.at > world.now) return undefined;
  const { node } = timer;
  const at = { state, node, world };
  if (isStopped(node.block)) return stop(at, "cancel");
  if (timer.at !== node.wakeAt) return stop(at, "timeout");
  if (node.retrying) return startAttempt(at);
  return conclude(at, completed({ waited: Math.max(0, timer.at - (node.startedAt ?? 0)) }));
}

function stepMove(at: At): Move | undefined {
  const { state, node } = at;
  const held = isHeld(state, node);
  if (node.phase === "ended") return undefined;
  if (node.phase === "pending") return held ? undefined : startIfReady(at);
  try {
    return activeMove(at, held);
  } catch (error) {
    return conclude(at, failed({ ...failureOf(error), final: true }));
  }
}

function activeMove(at: At, held: boolean): Move | undefined {
  const { state, node, world } = at;
  const { step, path } = node;
  if (node.stopping) return whenStopped(at);
  if (isStopped(node.block)) return stop(at, "cancel");
  if (held) return undefined;
  if (node.settled) return afterTicket(at, node.settled.purpose, node.settled.settlement);
  if (node.ticket) return undefined;
  if (node.result) return followUp(at, node.result);
  if (node.retrying || node.effect || node.parked || hasLiveChild(node)) return undefined;

  if ("wait" in step) {
    const signal = signalFor(state, node);
    return signal && conclude(at, completed({ signal: signal.name, payload: signal.payload }));
  }
  if (node.child?.fresh || childCompleted(node)) return conclude(at, childOutcome(at));
  if ("flow" in step) return runChild(at, step.flow, node.input ?? {});
  if ("action" in step || "agent" in step) {
    const deadline = node.deadline ?? deadlineOf(at, scopeOf(state, node.block, world.now));
    return { event: { type: "effect_requested", step: path, deadline }, effect: { type: "perform", node } };
  }
  const progress = progressOf(at);
  if (typeof progress === "number") return { event: { type: "block_started", step: path, key: progress } };
  return progress && conclude(at, progress);
}

/** Its work is done, whatever became of the step meanwhile, so another attempt must not start it again. */
function childCompleted({ step, child }: Node): boolean {
  return "flow" in step && child?.result?.status === "completed";
}

function childOutcome({ node }: At): Outcome {
  const { status = "failed", outputs, error } = node.child?.result ?? {};
  if (status === "completed") return completed(outputs ?? {});
  const cause = error ?? { code: status, message: `The child run was ${status}.` };
  return { status: status === "cancelled" ? "failed" : status, error: { ...cause, step: node.path } };
}

function stop({ node }: At, because: "cancel" | "timeout"): Move {
  const child = hasLiveChild(node) ? node.child?.run : undefined;
  return {
    event: { type: "step_stopping", step: node.path, because },
    effect: { type: "stop", ticket: node.ticket?.id, child, effect: node.effect?.id },
  };
}

/** Waits for what is under way to come back, so that `finally` never overtakes the work it undoes. */
function whenStopped(at: At): Move | undefined {
  const { node } = at;
  if (node.effect || hasLiveChild(node) || node.openBlocks > 0) return undefined;
  if (node.result?.status === "completed") return end(at, node.result);
  if (childCompleted(node)) return conclude(at, childOutcome(at));
  const fatal = node.blocks.find(({ outcome }) => outcome && isFatal(outcome))?.outcome;
  return fatal ? end(at, fatal) : conclude(at, interruption(at));
}

/** How a step that was stopped ends, unless its work got through. */
export function interruption({ node }: At): Outcome {
  if (node.stopping !== "timeout") return { status: "cancelled" };
  return failed({ code: "timeout", message: `Step "${node.path}" took longer than its timeout.` });
}

function whenOverdue(state: RunState, world: World): Move | undefined {
  if (runDeadline(state) > world.now) return undefined;
  if (state.flow.on_timeout === "ask") {
    const id = world.newTicketId();
    return {
      event: { type: "run_overdue", ticket: id },
      effect: { type: "open_ticket", id, request: overdueRequest(state) },
    };
  }
  return endRun(state, timedOut(state));
}

/** How far past the limits on a run its hooks may go, so that one that was stopped by them can clean up. */
const ROOM_FOR_HOOKS = 1.25;

/** Loops multiply, and a run must fit in memory: one that did not would end every process that took it up. */
function whenOvergrown(state: RunState): Move | undefined {
  const fullness = Math.max(state.nodes.size / LIMITS.runSteps, state.weight / LIMITS.runBytes);
  if (fullness <= 1) return undefined;
  const message =
    "The run has grown past the limit of 1,000,000 steps or 100 MB of values. Split its work over several runs.";
  if (!state.ending && !state.main.outcome)
    return endRun(state, failed({ code: "run_too_long", message, final: true }));
  const growing = [...state.hooks.values()].some((block) => !block.outcome && !block.stopped);
  return growing && fullness > ROOM_FOR_HOOKS
    ? { event: { type: "hooks_stopped", reason: message } }
    : undefined;
}

export function timedOut({ flow }: RunState): Outcome {
  const error = { code: "timeout", message: `The run took longer than its timeout of ${flow.timeout}.` };
  return { status: flow.on_timeout === "cancel" ? "cancelled" : "failed", error };
}

/** Stops whatever the run is doing. Its hooks still run. */
export function endRun(
  state: RunState,
  outcome: Outcome,
  cause: { by?: string; reason?: string } = {},
): Move {
  return {
    event: { type: "run_ending", outcome, ...cause },
    effect: { type: "stop", ticket: state.overdueTicket },
  };
}

function runMove(state: RunState, world: World): Move | undefined {
  const { flow, main, hooks, recheck } = state;
  if (!main.outcome || [recheck, ...hooks.values()].some((block) => block && !block.outcome))
    return undefined;
  const outcome = state.ending?.outcome ?? main.outcome;
  const due: Hook[] = ["finally"];
  if (outcome.status === "completed") due.unshift("on_complete");
  if (outcome.status === "failed") due.unshift("on_error");
  const hook = due.find((name) => flow[name]?.length && !hooks.has(name));
  if (!state.ending && (hook || state.overdueTicket)) return endRun(state, { ...outcome, output: undefined });
  if (hook) return { event: { type: "hook_started", hook } };

  // A hook that did not get through, such as a revocation, must not pass unnoticed.
  const [broken] = brokenHooks(state);
  if (broken && outcome.status !== "failed")
    return { event: { type: "run_ended", status: "failed", error: hookFailure(state, broken, outcome) } };
  if (outcome.status !== "completed") {
    const error = outcome.error ?? main.outcome.error;
    const gate = main.outcome.error?.gate || error?.gate;
    return { event: { type: "run_ended", status: outcome.status, error: error && { ...error, gate } } };
  }
  try {
    return { event: { type: "run_ended", status: "completed", ...results(state, world) } };
  } catch (error) {
    return { event: { type: "run_ended", status: "failed", error: failureOf(error) } };
  }
}

/** The ending that the hook followed must still show, or a parent's handler could carry on past a rejection. */
function hookFailure({ main }: RunState, hook: Block, ending: Outcome): StepFailure {
  const cause =
    hook.outcome?.status === "cancelled"
      ? { code: "cancelled", message: `Its ${hook.key} steps were stopped before they finished.` }
      : (hook.outcome?.error as StepFailure);
  if (ending.status === "completed") return cause;
  const before = ending.status === "expired" ? "It expired" : `It was ${ending.status}`;
  const gate = isFatal(ending) || main.outcome?.error?.gate || hook.outcome?.error?.gate;
  return { ...cause, message: `${before}, and clearing up did not finish. ${cause.message}`, gate };
}

function results(state: RunState, world: World): { outputs?: JsonObject; reply?: string } {
  const { flow, main } = state;
  // Ended early on a worker's word, so the steps that the outputs read may never have run.
  if (main.outcome?.status !== "completed") return { reply: state.ending?.reason };
  const scope = scopeOf(state, main, world.now);
  const outputs = flow.outputs && (interpolate(flow.outputs, scope) as JsonObject);
  const options = { what: "outputs", code: "invalid_output", additional: true };
  return {
    outputs: flow.returns ? checkFields(flow.returns, outputs ?? {}, options) : outputs,
    reply: flow.reply === undefined ? undefined : interpolateText(flow.reply, scope),
  };
}
