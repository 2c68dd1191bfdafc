import { assertNever } from "../errors.js";
import {
  closeIfDone,
  newBlock,
  reopenBlock,
  setPhase,
  startBlock,
  stopBlock,
  stopWaiting,
} from "./blocks.js";
import type { EventOf, PastGate, RunLevelEvent } from "./events.js";
import { brokenHooks, type RunState, schedule } from "./state.js";

export function applyToRun(state: RunState, event: RunLevelEvent): void {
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
      detach(state, event.edited);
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

function editState(state: RunState, { inputs, vars, outputs }: Omit<EventOf<"state_edited">, "at">): void {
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

function resume(state: RunState, event: Omit<EventOf<"run_resumed">, "at">): void {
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

/**
 * A fork shares no ticket, effect or child run with its original, and none of the answers in hand.
 * With `edited` inputs, it also drops what unfinished steps recorded from the old ones.
 */
function detach(state: RunState, edited = false): void {
  state.overdueTicket = undefined;
  for (const node of state.nodes.values()) {
    if (node.phase === "ended" && !node.broken) continue;
    node.child = node.settled = undefined;
    for (const key of node.memo?.keys() ?? [])
      if (edited || !key.startsWith("record:")) node.memo?.delete(key);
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
