import type { Hook } from "../flow/steps.js";
import type { FlowDefinition, Step } from "../flow/types.js";
import type { Json, JsonObject } from "../json.js";
import type { Outcome, PastGate, RunLevelEvent, RunStart, TicketPurpose } from "./events.js";
import type { ChildResult, Settlement, StepFailure } from "./types.js";

/** One step at one place in a run. A step in a loop has a node for each pass. */
export interface Node {
  path: string;
  step: Step;
  index: number;
  block: Block;
  phase: "pending" | "active" | "ended";
  /** Goes up when a jump sends the run through this step again. */
  visit: number;
  attempts: number;
  /** Attempts before the run was last resumed, which no longer count against `retry`. */
  forgiven: number;
  /** The latest ending. It outlives a jump back, so a state machine can read its last pass. */
  last?: { status: Outcome["status"] | "skipped"; output?: Json; error?: StepFailure };
  /** It ended in a way that keeps its followers from running. */
  broken?: boolean;
  input?: Json;
  startedAt?: number;
  endedAt?: number;

  // What an active step is waiting for.
  deadline?: number;
  wakeAt?: number;
  retrying?: boolean;
  stopping?: "cancel" | "timeout";
  effect?: { id: number; begun: boolean };
  parked?: string;
  ticket?: { id: string; purpose: TicketPurpose; key?: string };
  /** `fresh` marks a result that this attempt has yet to act on; an older one is kept for resuming. */
  child?: {
    run: string;
    key?: string;
    tolerant?: boolean;
    waiting?: boolean;
    result?: ChildResult;
    fresh?: boolean;
    unborn?: boolean;
  };

  /** A ticket's answer, until it is acted on. */
  settled?: { purpose: TicketPurpose; settlement: Settlement };
  /** An attempt's outcome, while a person or a fallback deals with it. */
  result?: Outcome;
  /** What the action gave, where the step failed after that. A retry must not perform it again. */
  performed?: Outcome;
  /** Breakpoints that have been passed on this visit. */
  cleared?: { before?: boolean; after?: boolean };
  /** What an action has recorded or been answered, for its next invocation. */
  memo?: Map<string, Json>;
  childGates?: PastGate[];
  /** A person has dealt with the doubt that a restore cast on this effect. */
  vouched?: boolean;

  blocks: Block[];
  openBlocks: number;
  /** The first of its blocks to fail, and in a race the first to complete. */
  loser?: Block;
  winner?: Block;
  fallback?: Block;
}

/** A list of steps being run: the flow's own, a hook, a branch or one pass of a loop. */
export interface Block {
  key: number | string;
  nodes: Node[];
  plan: Plan;
  /** The container that it belongs to. */
  owner?: Node;
  /** Where `steps.<id>` is looked up next. */
  outer?: Block;
  item?: Json;
  index?: number;
  /** The failure that a fallback answers. */
  error?: StepFailure;
  active: Set<Node>;
  unfinished: number;
  /** Every node before this index has ended. */
  frontier: number;
  /** One of those is broken. */
  blocked: boolean;
  jumps: number;
  stopped: boolean;
  failure?: Outcome;
  output: Json;
  outcome?: Outcome;
}

export interface Plan {
  indexOf: Map<string, number>;
  /** For each step, those that name it in `needs`. */
  dependents: number[][];
}

/** The fold of a run's events. `apply` is the only thing that changes it. */
export interface RunState {
  id: string;
  flow: FlowDefinition;
  version: number;
  start: RunStart;
  startedAt: number;
  inputs: JsonObject;
  vars: JsonObject;
  data: JsonObject;
  /** The variables and outputs that an admin has set, which every approval then shows. */
  overrides?: JsonObject;
  /** About the bytes of all the values in its events. */
  weight: number;
  deadline?: number;
  overdueTicket?: string;
  restored: boolean;
  /** Somebody has approved something in it, or in a child run of it. */
  passedGate: boolean;
  main: Block;
  hooks: Map<Hook, Block>;
  /** Passed gates that are being asked again. Nothing else starts until they pass. */
  recheck?: Block;
  rechecks: number;
  resumes: number;
  ending?: Extract<RunLevelEvent, { type: "run_ending" }>;
  ended?: Extract<RunLevelEvent, { type: "run_ended" }>;
  signals: { name: string; payload: Json }[];
  nodes: Map<string, Node>;
  /** Every active node, at any depth. */
  active: Set<Node>;
  /** Nodes that may have something to do, in the order in which that became so. */
  agenda: Set<Node>;
}

const plans = new WeakMap<Step[], Plan>();

export function planOf(steps: Step[]): Plan {
  let plan = plans.get(steps);
  if (plan) return plan;
  plan = { indexOf: new Map(steps.map((step, i) => [step.id, i])), dependents: steps.map(() => []) };
  for (const [i, step] of steps.entries()) {
    for (const id of step.needs ?? []) plan.dependents[plan.indexOf.get(id) ?? -1]?.push(i);
  }
  plans.set(steps, plan);
  return plan;
}

export function nodeIn(block: Block, id: string): Node | undefined {
  return block.nodes[block.plan.indexOf.get(id) ?? -1];
}

/** Moves the node to the end, so that a replayed agenda has the order that the live one had. */
export function schedule(state: RunState, node: Node | undefined): void {
  if (!node) return;
  state.agenda.delete(node);
  state.agenda.add(node);
}

export function topOf(block: Block): Block {
  return block.owner ? topOf(block.owner.block) : block;
}

export function isStopped(block: Block): boolean {
  return block.stopped || (block.owner !== undefined && isStopped(block.owner.block));
}

/** An ending that stops the whole run at once, where an ordinary failure lets other branches finish. */
export function isFatal({ status, error }: Outcome): boolean {
  return status === "rejected" || status === "expired" || Boolean(error?.gate && error.final);
}

/** Hooks that did not get through. `on_complete` does not count once the run has ended another way. */
export function brokenHooks({ hooks, ending }: RunState): Block[] {
  const due = ({ key }: Block): boolean => key !== "on_complete" || ending?.outcome.status === "completed";
  return [...hooks.values()].filter((block) => block.outcome?.status !== "completed" && due(block));
}

export function hasLiveChild(node: Node): boolean {
  return node.child !== undefined && node.child.result === undefined;
}

/** Work is under way, as opposed to a pause for a person, a signal or a `wait`. */
export function isBusy(node: Node): boolean {
  return Boolean(node.effect || node.retrying || (hasLiveChild(node) && !node.child?.waiting));
}

export function isHeld({ recheck }: RunState, node: Node): boolean {
  return recheck !== undefined && !recheck.outcome && node.block !== recheck;
}

export function firstTimer(state: RunState): { node: Node; at: number } | undefined {
  let first: { node: Node; at: number } | undefined;
  for (const node of state.active) {
    const at = Math.min(node.wakeAt ?? Infinity, node.deadline ?? Infinity);
    if (at < (first?.at ?? Infinity) && !isHeld(state, node)) first = { node, at };
  }
  return first;
}

/** The run's own timeout, while it applies. */
export function runDeadline(state: RunState): number {
  return state.ending || state.main.outcome || state.overdueTicket ? Infinity : (state.deadline ?? Infinity);
}

export function nextWake(state: RunState): number | undefined {
  const next = Math.min(runDeadline(state), firstTimer(state)?.at ?? Infinity);
  return next === Infinity ? undefined : next;
}
