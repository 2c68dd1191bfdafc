import type { Step } from "../flow/types.js";
import type { Outcome } from "./events.js";
import { leavesGate } from "./gates.js";
import { type Block, type Node, planOf, type RunState, schedule } from "./state.js";

// How `apply` keeps a list of steps up to date. Each change costs the same however long the list is,
// except a jump or a resume, which count it again.

type Placement = Pick<Block, "key" | "owner" | "outer" | "item" | "index" | "error">;

export function newBlock(steps: Step[], prefix: string, placement: Placement): Block {
  const block: Block = {
    // Spelt out, because V8 makes a slow object of a spread that is followed by more keys.
    key: placement.key,
    owner: placement.owner,
    outer: placement.outer,
    item: placement.item,
    index: placement.index,
    error: placement.error,
    nodes: [],
    plan: planOf(steps),
    active: new Set(),
    unfinished: steps.length,
    frontier: 0,
    blocked: false,
    jumps: 0,
    stopped: false,
    output: null,
  };
  block.nodes = steps.map((step, index) => newNode(prefix + step.id, step, index, block, 0));
  return block;
}

function newNode(path: string, step: Step, index: number, block: Block, visit: number): Node {
  return {
    path,
    step,
    index,
    block,
    visit,
    phase: "pending",
    attempts: 0,
    forgiven: 0,
    blocks: [],
    openBlocks: 0,
  };
}

export function startBlock(state: RunState, block: Block): void {
  for (const node of block.nodes) state.nodes.set(node.path, node);
  recount(state, block);
}

export function setPhase(state: RunState, node: Node, phase: Node["phase"]): void {
  node.phase = phase;
  for (const active of [state.active, node.block.active]) {
    if (phase === "active") active.add(node);
    else active.delete(node);
  }
}

export function finishNode(state: RunState, node: Node): void {
  const { block } = node;
  setPhase(state, node, "ended");
  block.unfinished--;
  for (const index of block.plan.dependents[node.index] ?? []) schedule(state, block.nodes[index]);
  moveFrontier(state, block);
}

function moveFrontier(state: RunState, block: Block): void {
  for (let node = block.nodes[block.frontier]; node?.phase === "ended"; node = block.nodes[block.frontier]) {
    block.blocked ||= Boolean(node.broken);
    block.frontier++;
  }
  schedule(state, block.nodes[block.frontier]);
}

function recount(state: RunState, block: Block): void {
  block.unfinished = block.nodes.filter((node) => node.phase !== "ended").length;
  block.frontier = 0;
  block.blocked = false;
  moveFrontier(state, block);
  for (const node of block.nodes) if (node.phase === "pending" && node.step.needs) schedule(state, node);
  closeIfDone(state, block);
}

/** Skips what has yet to start before the target, and runs the target and what follows it afresh. */
export function jump(state: RunState, block: Block, target: string): void {
  const to = block.plan.indexOf.get(target) ?? block.nodes.length;
  block.jumps++;
  for (const [index, node] of block.nodes.entries()) {
    if (index < to && node.phase === "pending") {
      node.phase = "ended";
      node.last ??= { status: "skipped" };
    } else if (index >= to && node.phase === "ended") {
      const fresh = newNode(node.path, node.step, index, block, node.visit + 1);
      fresh.last = node.last;
      fresh.childGates = node.childGates;
      block.nodes[index] = fresh;
      state.nodes.set(fresh.path, fresh);
    }
  }
  // A failed step that gets another visit no longer fails its list, unless it left a gate behind.
  if (block.failure && !block.failure.error?.gate && !block.nodes.some((node) => node.broken))
    block.failure = undefined;
  recount(state, block);
}

export function stopBlock(state: RunState, block: Block | undefined): void {
  if (!block || block.outcome) return;
  block.stopped = true;
  scheduleActive(state, block);
  closeIfDone(state, block);
}

/** At every depth, since stopping a list changes what each step under it does next. */
function scheduleActive(state: RunState, block: Block | undefined): void {
  for (const node of block?.active ?? []) {
    schedule(state, node);
    for (const inner of [...node.blocks, node.fallback]) scheduleActive(state, inner);
  }
}

/** Takes a list up again at its failed and unfinished steps. What completed stays completed. */
export function reopenBlock(state: RunState, block: Block): void {
  if (block.owner && block.outcome) block.owner.openBlocks++;
  block.stopped = false;
  block.outcome = block.failure = undefined;
  for (const node of block.nodes.filter((n) => n.broken)) {
    Object.assign(node, { phase: "pending", broken: false, forgiven: node.attempts, last: undefined });
    resumeHandling(state, node);
  }
  recount(state, block);
}

/** A step that got as far as its fallback or its routing goes on from there, so that nothing is paid twice. */
function resumeHandling(state: RunState, node: Node): void {
  const { fallback, performed } = node;
  node.result = fallback ? { status: "failed", error: fallback.error } : performed;
  if (!node.result) return;
  node.cleared = { before: true, after: true };
  setPhase(state, node, "active");
  schedule(state, node);
  if (fallback) reopenBlock(state, fallback);
}

export function closeIfDone(state: RunState, block: Block): void {
  if (block.outcome || block.active.size > 0 || !(block.stopped || block.unfinished === 0)) return;
  block.outcome = outcomeOf(block);
  const completed = block.outcome.status === "completed";
  const { owner } = block;
  if (!owner) {
    if (block === state.recheck) endRecheck(state, block.outcome);
    return;
  }
  owner.openBlocks--;
  schedule(state, owner);
  if (block === owner.fallback) return;
  if (!completed) owner.loser ??= block;
  else if ("parallel" in owner.step && owner.step.parallel.mode === "race" && !owner.winner) {
    owner.winner = block;
    for (const other of owner.blocks) stopBlock(state, other);
  }
}

function outcomeOf(block: Block): Outcome {
  const whole = block.unfinished === 0 && !block.nodes.some((node) => node.broken);
  if (whole && !block.failure) return { status: "completed", output: block.output };
  const { status, error } = block.failure ?? { status: "cancelled" };
  const cause = error ?? { code: status, message: `The run was ${status}.` };
  return { status, error: block.nodes.some(leavesGate) ? { ...cause, gate: true } : cause };
}

function endRecheck(state: RunState, outcome: Outcome): void {
  if (outcome.status === "completed") state.recheck = undefined;
  else {
    // The steps may all have completed, with `on_complete` yet to act on their approvals.
    if (!state.ending || state.ending.outcome.status === "completed")
      state.ending = { type: "run_ending", outcome };
    stopBlock(state, state.main);
    stopBlock(state, state.hooks.get("on_complete"));
  }
  for (const node of state.nodes.values()) if (node.phase !== "ended") schedule(state, node);
}

export function stopWaiting(node: Node): void {
  node.effect = node.ticket = node.parked = node.deadline = node.wakeAt = undefined;
  node.stopping = node.retrying = node.result = undefined;
  if (node.child) node.child.fresh = false;
}
