import { CountersignError } from "../errors.js";
import { isGate } from "../flow/gate.js";
import { allSteps } from "../flow/steps.js";
import type { Step } from "../flow/types.js";
import { readsOf } from "../flow/validate/index.js";
import type { Read } from "../flow/validate/references.js";
import { canonical, isObject, type Json, type JsonObject } from "../json.js";
import { mayHoldGate } from "./gates.js";
import { checkInputs } from "./opening.js";
import { pastGates } from "./requests.js";
import type { Live, Session } from "./session.js";
import type { Node, RunState } from "./state.js";

// An admin's change to a run's values, at a breakpoint or in a fork.

const invalid = (message: string) => new CountersignError("invalid", "invalid_edit", message);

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

function changedNames(
  state: RunState,
  { inputs = {}, vars = {}, steps = {} }: StateEdit,
): Map<string, string[]> {
  const changed = (values: JsonObject, now: JsonObject): string[] =>
    Object.keys(values).filter((name) => canonical(values[name]) !== canonical(now[name]));
  return new Map([
    ["inputs", changed(inputs, state.inputs)],
    ["vars", changed(vars, state.vars)],
    ["steps", Object.keys(steps).map((path) => state.nodes.get(path)?.step.id as string)],
  ]);
}

/** What has made something from the old values that the run will still use, while a card would show the new. */
function staleReader(state: RunState, edit: StateEdit): string | undefined {
  const reads = readsOf(state.flow);
  const names = changedNames(state, edit);
  const isEdited = ({ path: [root = "", name] }: Read): boolean =>
    (names.get(root) ?? []).some((edited) => name === undefined || name === edited);
  const edited = reads.filter(isEdited);
  if (edited.some(({ site }) => site.key === "vars")) return "`vars`";

  const wanted = new Set(reads.flatMap(({ site, target }) => (site.place && target?.step) || []));
  const isKept = (node: Node | undefined): boolean =>
    node !== undefined && (node.step.save !== undefined || wanted.has(node.step) || isKept(node.block.owner));
  const keeps = (node: Node, key: string): boolean => {
    if (key === "save" || key === "next.if") return node.phase === "ended";
    if (key === "each.in" && node.phase === "active") return true;
    return key !== "if" && key !== "breakpoint.if" && isKept(node) && edit.steps?.[node.path] === undefined;
  };
  for (const node of state.nodes.values()) {
    if (node.attempts === 0 || node.broken) continue;
    // What a gate shows is worked out afresh when it is asked again.
    const keys = edited.flatMap(({ site }) => (site.place?.step === node.step ? site.key : []));
    if (keys.some((key) => !(isGate(node.step) && /^(approval|ask)/.test(key)) && keeps(node, key)))
      return `Step "${node.path}"`;
  }
  return undefined;
}

/** Throws before anything is changed. */
export function checkStateEdit(state: RunState, edit: Json): StateEdit {
  const parts = isObject(edit) ? Object.entries(edit) : [["", null]];
  if (
    parts.some(([key, value]) => !["inputs", "vars", "steps"].includes(key as string) || !isObject(value))
  ) {
    throw invalid(
      "Give the new state as an object with any of `inputs`, `vars` and `steps`, each an object.",
    );
  }
  const { inputs, vars, steps } = edit as StateEdit;
  if (state.start.child?.underGate) {
    throw invalid("This run's values were approved in its parent run. Fork the parent instead.");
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
      `"${chosen.path}" has already chosen who to ask from the old values. Fork from before it instead.`,
    );
  }
  for (const path of Object.keys(steps ?? {})) {
    const node = state.nodes.get(path);
    if (!node || !(node.last ?? node.result) || isGate(node.step)) {
      throw invalid(`"${path}" is not a finished step whose output can be edited.`);
    }
  }
  if (inputs) checkInputs(state.flow, { ...state.inputs, ...inputs }, "invalid_edit");
  const gated = state.passedGate || allSteps(state.flow).some(mayHoldGate);
  const stale = gated && staleReader(state, { inputs, vars, steps });
  if (stale) {
    throw invalid(
      `${stale} has already used the old value, so the approvers would not see what runs. Fork from before it, or start a new run.`,
    );
  }
  return { inputs, vars, steps };
}

/** New values need new approvals, also from the gates that the old values let the run skip. */
export async function reopenGates(session: Session, live: Live, by: string, edit?: StateEdit): Promise<void> {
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
  if (gates.length === 0) return;
  for (const { ticket } of live.state.recheck?.active ?? []) if (ticket) await session.withdraw(ticket.id);
  session.record(live, { type: "gates_reopened", gates });
}
