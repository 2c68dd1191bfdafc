import { CountersignError } from "../errors.js";
import { allSteps } from "../flow/steps.js";
import type { Step } from "../flow/types.js";
import { isObject, type Json, type JsonObject } from "../json.js";
import type { Actor } from "../people/types.js";
import type { RunEvent } from "./events.js";
import { leavesGate, mayHoldGate } from "./gates.js";
import { checkInputs } from "./opening.js";
import { endRun } from "./reducer.js";
import { pastGates } from "./requests.js";
import type { Live, Session } from "./session.js";
import type { RunState } from "./state.js";
import type { Signal } from "./types.js";
import { liveChildren } from "./view.js";

// What people can do to a run besides deciding its tickets. None of it passes a gate.

const conflict = (code: string, message: string) => new CountersignError("conflict", code, message);
const invalid = (code: string, message: string) => new CountersignError("invalid", code, message);

function requireUnfinished({ state }: Live): void {
  if (state.ended)
    throw conflict("already_ended", `This run has already ended: it is ${state.ended.status}.`);
}

export async function cancel(session: Session, live: Live, actor: Actor, reason?: string): Promise<void> {
  requireUnfinished(live);
  if (live.state.ending)
    throw conflict("already_ended", "This run is already ending: its last steps are running.");
  await session.play(live, endRun(live.state, { status: "cancelled" }, { by: actor.id, reason }));
}

export async function signal(session: Session, live: Live, given: Signal, actor: Actor): Promise<void> {
  if (given.type === "retry" || given.type === "skip") return resume(session, live, given, actor);
  requireUnfinished(live);
  if (given.type === "data")
    return session.record(live, { type: "data_received", data: given.data, by: actor.id });

  const known = new Set<string>();
  for (const queue = [live]; queue.length > 0; ) {
    const next = queue.shift() as Live;
    for (const name of signalNames(next.state)) known.add(name);
    if (known.has(given.name)) {
      session.record(next, {
        type: "signal_received",
        name: given.name,
        payload: given.payload ?? null,
        by: actor.id,
      });
      return session.advance(next);
    }
    for (const child of liveChildren(next.state)) queue.push(await session.load(child));
  }
  const fix = known.size > 0 ? `It takes: ${[...known].join(", ")}.` : "It waits for no signal.";
  throw invalid(
    "unknown_signal",
    `This run has no signal "${given.name}". ${fix} A ticket takes a decision.`,
  );
}

function signalNames({ flow }: RunState): string[] {
  return allSteps(flow).flatMap((step) =>
    "wait" in step && isObject(step.wait) && "signal" in step.wait ? [step.wait.signal, step.id] : [],
  );
}

function resume(
  session: Session,
  live: Live,
  given: Extract<Signal, { type: "retry" | "skip" }>,
  actor: Actor,
): void {
  const { state, run } = live;
  if (state.ended?.status !== "failed") {
    throw conflict("not_failed", `Only a failed run can be taken up again, and this one is ${run.status}.`);
  }
  const event = { type: "run_resumed" as const, by: actor.id, deadline: session.freshDeadline(live) };
  run.result = undefined;
  const skipped = given.type === "skip" && { skip: skippable(state, given.step), output: given.output };
  session.record(live, { ...event, ...skipped });
}

function skippable(state: RunState, step: string | undefined): string {
  const path = step ?? state.ended?.error?.step ?? "";
  const node = state.nodes.get(path);
  if (!node?.broken || node.last?.status !== "failed") {
    throw invalid("not_failed", `Only a failed step can be skipped, and "${path}" is not one.`);
  }
  if (leavesGate(node))
    throw conflict("gate_cannot_be_skipped", `Skipping "${path}" would skip a gate. Retry the run instead.`);
  return path;
}

/** Just before whatever went wrong or ended the run. */
export function defaultForkPoint(events: RunEvent[]): number {
  const index = events.findIndex(
    (event) =>
      event.type === "run_ending" ||
      event.type === "run_ended" ||
      (event.type === "ticket_settled" && !["approved", "answered"].includes(event.settlement.outcome)) ||
      (event.type === "step_ended" && event.outcome.status !== "completed" && event.jump === undefined),
  );
  return index < 0 ? events.length : index;
}

export interface StateEdit {
  inputs?: JsonObject;
  vars?: JsonObject;
  /** New outputs for finished steps, by path. */
  steps?: JsonObject;
}

function choosesGates(step: Step): boolean {
  return (
    "switch" in step || "each" in step || "repeat" in step || (step.if !== undefined && !("approval" in step))
  );
}

/** Throws before anything is changed. */
export function checkStateEdit(state: RunState, edit: Json): StateEdit {
  const parts = isObject(edit) ? Object.entries(edit) : [["", null]];
  if (
    parts.some(([key, value]) => !["inputs", "vars", "steps"].includes(key as string) || !isObject(value))
  ) {
    throw invalid(
      "invalid_edit",
      "Give the new state as an object with any of `inputs`, `vars` and `steps`, each an object.",
    );
  }
  const { inputs, vars, steps } = edit as StateEdit;
  if (state.start.child?.underGate) {
    throw invalid(
      "invalid_edit",
      "This run's values were approved in its parent run. Fork the parent instead.",
    );
  }
  // Its branch or its items were chosen by the old values, so its gates can't simply be asked again.
  const chosen = [...state.nodes.values()].find(
    ({ step, phase, attempts, last }) =>
      phase !== "pending" &&
      choosesGates(step) &&
      mayHoldGate(step) &&
      (attempts > 0 || last?.status === "skipped"),
  );
  if (chosen) {
    throw invalid(
      "invalid_edit",
      `"${chosen.path}" has already chosen who to ask from the old values. Fork from before it instead.`,
    );
  }
  for (const path of Object.keys(steps ?? {})) {
    const node = state.nodes.get(path);
    if (!node || !(node.last ?? node.result) || "approval" in node.step) {
      throw invalid("invalid_edit", `"${path}" is not a finished step whose output can be edited.`);
    }
  }
  if (inputs) checkInputs(state.flow, { ...state.inputs, ...inputs }, "invalid_edit");
  return { inputs, vars, steps };
}

/** New values need new approvals, also from the gates that the old values let the run skip. */
export function reopenGates(session: Session, live: Live, by: string, edit?: StateEdit): void {
  if (edit)
    session.record(live, {
      type: "state_edited",
      by,
      inputs: edit.inputs,
      vars: edit.vars,
      outputs: edit.steps,
    });
  const edited = edit !== undefined || live.state.rechecks > 0;
  const gates = pastGates(live.state, session.world.now).filter((gate) => edited || !gate.skipped);
  if (gates.length > 0) session.record(live, { type: "gates_reopened", gates });
}
