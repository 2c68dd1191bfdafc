import { kindOf } from "../flow/steps.js";
import { type Block, hasLiveChild, isBusy, type Node, nextWake, type RunState } from "./state.js";
import type { ChildResult, Run, RunView, StepDetail, StepFailure, StepStatus, StepView } from "./types.js";

function statusOf(node: Node): StepStatus {
  if (node.phase === "ended") return node.last?.status ?? "skipped";
  if (node.phase === "pending") return node.block.outcome ? "skipped" : "pending";
  if (node.openBlocks === 0) return isBusy(node) ? "running" : "waiting";
  const inner = [...node.blocks, node.fallback].flatMap((block) => [...(block?.active ?? [])]);
  return inner.some((child) => statusOf(child) === "running") ? "running" : "waiting";
}

function stepView(node: Node): StepView {
  const { output = null, error } = node.last ?? node.result ?? {};
  const status = statusOf(node);
  return error && status !== "rejected" && status !== "expired"
    ? { status, output, error }
    : { status, output };
}

function topBlocks(state: RunState): Block[] {
  return [state.main, ...state.hooks.values(), ...(state.recheck ? [state.recheck] : [])];
}

export function ownTickets(state: RunState): string[] {
  const ids: string[] = [];
  for (const { ticket } of state.active) if (ticket) ids.push(ticket.id);
  return state.overdueTicket ? [...ids, state.overdueTicket] : ids;
}

export function liveChildren(state: RunState): string[] {
  return [...state.active].filter(hasLiveChild).map((node) => node.child?.run as string);
}

export function resultOf({ id, ended }: RunState): ChildResult | undefined {
  if (!ended) return undefined;
  const { status, outputs, reply = null, error = null } = ended;
  return { runId: id, status, outputs: status === "completed" ? (outputs ?? {}) : null, reply, error };
}

/** The stock message of a rejection or cancellation says nothing that its status does not. */
function ownReason(error: StepFailure | null): string | null {
  return error && !/^The (run|request) was \w+\.$/.test(error.message) ? error.message : null;
}

export function viewOf(run: Run, state: RunState, ticketIds = ownTickets(state)): RunView {
  const result = resultOf(state);
  const steps: RunView["steps"] = {};
  for (const block of topBlocks(state)) for (const node of block.nodes) steps[node.path] = stepView(node);
  return {
    runId: run.id,
    flow: run.flow,
    status: run.status,
    requester: run.requester,
    inputs: state.inputs,
    ticketId: ticketIds[0] ?? null,
    ticketIds,
    steps,
    outputs: result?.outputs ?? null,
    reply: result?.reply ?? null,
    error: result?.status === "failed" ? result.error : null,
    reason:
      result && result.status !== "completed" ? (state.ending?.reason ?? ownReason(result.error)) : null,
    wakeAt: nextWake(state) ?? null,
    createdAt: run.createdAt,
    updatedAt: run.updatedAt,
  };
}

/** Every step at every depth, each container followed by what it holds. */
export function stepDetails(state: RunState): StepDetail[] {
  const details = (block: Block | undefined): StepDetail[] =>
    (block?.nodes ?? []).flatMap((node) => [
      {
        path: node.path,
        id: node.step.id,
        kind: kindOf(node.step),
        ...stepView(node),
        input: node.input,
        attempts: node.attempts,
        startedAt: node.startedAt,
        endedAt: node.endedAt,
        wakeAt: node.wakeAt,
        ticketId: node.ticket?.id,
        childRunId: node.child?.run,
      },
      ...[...node.blocks, node.fallback].flatMap(details),
    ]);
  return topBlocks(state).flatMap(details);
}
