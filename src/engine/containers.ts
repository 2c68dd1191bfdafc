import { evaluate, holds, interpolate } from "../flow/expression.js";
import { isGate } from "../flow/gate.js";
import type { EachStep, ParallelStep, RepeatStep, Scope, SwitchStep } from "../flow/types.js";
import { canonical, type Json } from "../json.js";
import { LIMITS } from "../limits.js";
import { ActionError } from "./action.js";
import type { Outcome } from "./events.js";
import { mayHoldGate, stoppedAtGate } from "./gates.js";
import { type At, completed } from "./moves.js";
import { scopeOf, scopeWith } from "./scope.js";
import type { Block, Node } from "./state.js";

/** A container starts the block with this key, ends with this outcome, or waits. */
export type Progress = number | Outcome | undefined;

export function itemsOf({ each }: EachStep, scope: Scope): Json[] {
  const items = typeof each.in === "string" ? evaluate(each.in, scope) : interpolate(each.in, scope);
  if (!Array.isArray(items)) {
    const kind = items === null ? "null" : typeof items;
    throw new ActionError("expression_failed", `\`each.in\` must give a list, and gave ${kind}.`, {
      final: true,
    });
  }
  if (items.length > LIMITS.loopItems) {
    const message = `A loop takes at most 100,000 items, and this list has ${items.length}. Split it.`;
    throw new ActionError("loop_too_long", message, { final: true });
  }
  return items;
}

/** A choice that cannot be evaluated is like such an `if`: it must not lead round a gate. */
export function caseOf(step: SwitchStep, scope: Scope): { case: number | null } {
  const { on, cases, default: otherwise } = step.switch;
  const value = on === undefined ? undefined : canonical(evaluate(on, scope));
  const index = cases.findIndex((c) =>
    c.if === undefined ? canonical(c.when) === value : holds(c.if, scope),
  );
  if (index >= 0) return { case: index };
  return { case: otherwise ? cases.length : null };
}

export function progressOf(at: At): Progress {
  const { node } = at;
  const { step } = node;
  if ("switch" in step) return switchProgress(node, step);
  if ("each" in step) return eachProgress(node, step);
  if ("repeat" in step) return repeatProgress(at, step);
  return "parallel" in step ? parallelProgress(node, step) : undefined;
}

const outputOf = (block: Block): Json => block.outcome?.output ?? null;

function switchProgress(node: Node, step: SwitchStep): Progress {
  const chosen = (node.input as { case: number | null }).case;
  const [block] = node.blocks;
  if (chosen === null) return completed({ case: null, output: null });
  if (!block) return chosen;
  if (block.outcome?.status !== "completed") return block.outcome;
  return completed({
    case: chosen === step.switch.cases.length ? "default" : chosen,
    output: outputOf(block),
  });
}

function loopOutcome({ blocks, loser }: Node): Outcome | undefined {
  return loser?.outcome ?? completed({ iterations: blocks.length, results: blocks.map(outputOf) });
}

function eachProgress(node: Node, { each }: EachStep): Progress {
  const more = !node.loser && node.blocks.length < (node.input as Json[]).length;
  if (more && node.openBlocks < (each.concurrency ?? 1)) return node.blocks.length;
  return node.openBlocks === 0 ? loopOutcome(node) : undefined;
}

function repeatProgress({ state, node, world }: At, { repeat }: RepeatStep): Progress {
  if (node.openBlocks > 0) return undefined;
  if (node.loser) return loopOutcome(node);
  const passes = node.blocks.length;
  const latest = node.blocks.at(-1);
  const scope = scopeOf(state, latest ?? node.block, world.now);
  if (repeat.until !== undefined && latest && holds(repeat.until, scope)) return loopOutcome(node);
  if (repeat.while !== undefined && !holds(repeat.while, beforePass(scope, repeat, passes)))
    return loopOutcome(node);
  if (passes < repeat.max) return passes;
  if (repeat.on_max === "continue" || (repeat.while ?? repeat.until) === undefined) return loopOutcome(node);
  const message = `"${node.path}" made its \`max\` of ${repeat.max} passes, and its condition asks for more.`;
  throw new ActionError("loop_exhausted", message, { final: true });
}

/** Before the first pass the loop's own steps exist, and are pending. */
function beforePass(scope: Scope, { steps }: RepeatStep["repeat"], index: number): Scope {
  const pending = { status: "pending", output: null, error: null };
  return scopeWith(scope, {
    index,
    step: (id) => scope.step(id) ?? (steps.some((s) => s.id === id) ? pending : undefined),
  });
}

function parallelProgress(node: Node, { parallel }: ParallelStep): Progress {
  const { blocks, winner, loser } = node;
  if (!winner && blocks.length < parallel.branches.length) return blocks.length;
  if (node.openBlocks > 0) return undefined;
  if (winner) return completed({ winner: winner.key, output: outputOf(winner) });
  return loser?.outcome ?? completed({ branches: blocks.map(outputOf) });
}

/** Whether a step that ends now, without completing, leaves a gate of its own unpassed. */
export function hasGateAhead(node: Node): boolean {
  const { step, blocks, child } = node;
  if (child?.result?.error?.gate || isGate(step) || stoppedAtGate(node)) return true;
  if (!mayHoldGate(step)) return false;
  if ("flow" in step) return !child?.result;
  if (blocks.length === 0) return true;
  if ("each" in step) return blocks.length < (node.input as Json[]).length;
  return "parallel" in step && blocks.length < step.parallel.branches.length;
}
