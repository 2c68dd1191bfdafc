import { isGate } from "../flow/gate.js";
import { bodiesOf, walkSteps } from "../flow/steps.js";
import type { FlowDefinition, Step } from "../flow/types.js";
import type { Node } from "./state.js";

const holders = new WeakMap<Step, boolean>();

/** A child flow counts: what it holds is not known until it starts. */
export function mayHoldGate(step: Step): boolean {
  if (!holders.has(step)) {
    holders.set(step, isGate(step) || "flow" in step || bodiesOf(step).flat().some(mayHoldGate));
  }
  return holders.get(step) as boolean;
}

/** One of its lists stopped short of a gate. That may be a fallback's, which `mayHoldGate` leaves out. */
export function stoppedAtGate({ blocks, fallback }: Node): boolean {
  return Boolean(fallback?.outcome?.error?.gate) || blocks.some((block) => block.outcome?.error?.gate);
}

/** Whether going on past this step, as it stands, would go round a gate. */
export function leavesGate(node: Node): boolean {
  if (node.phase === "ended" && !node.broken) return false;
  const { error } = node.last ?? {};
  // A container or child flow that was under way knows whether it had passed its gates.
  if (node.broken && error && node.attempts > 0 && !isGate(node.step)) return Boolean(error.gate);
  return mayHoldGate(node.step) || stoppedAtGate(node);
}

const stages = new WeakMap<FlowDefinition, Map<Step, number>>();

/** The flow's approval steps, numbered from 1 as written. */
export function stagesOf(flow: FlowDefinition): Map<Step, number> {
  if (!stages.has(flow)) {
    const approvals = [...walkSteps(flow.steps)].filter((step) => "approval" in step);
    stages.set(flow, new Map(approvals.map((step, index) => [step, index + 1])));
  }
  return stages.get(flow) as Map<Step, number>;
}
