import { CountersignError, messageOf } from "../errors.js";
import { parseDuration } from "../flow/duration.js";
import { interpolateText } from "../flow/expression.js";
import type { Duration, Scope } from "../flow/types.js";
import { type Json, type JsonObject, sha256 } from "../json.js";
import { ActionError } from "./action.js";
import type { Outcome } from "./events.js";
import { type Block, type Node, nodeIn, type RunState } from "./state.js";
import type { StepFailure } from "./types.js";

/** What expressions see from inside `block`. `own` is a step's result before it has been stored. */
export function scopeOf(state: RunState, block: Block, now: number, own?: [Node, Outcome]): Scope {
  return new RunScope(state, block, now, own);
}

/** Works out only what an expression asks for. */
class RunScope implements Scope {
  readonly inputs: JsonObject;
  readonly requested: JsonObject;
  readonly requester: JsonObject;
  vars: JsonObject;
  index: number | undefined;
  private readonly blocks: Block[] = [];

  constructor(
    private readonly state: RunState,
    block: Block,
    private readonly now: number,
    private readonly own?: [Node, Outcome],
  ) {
    this.inputs = state.inputs;
    this.requested = state.start.inputs;
    this.requester = state.start.requester;
    this.vars = state.vars;
    for (let b: Block | undefined = block; b; b = b.outer) {
      this.blocks.push(b);
      this.index ??= b.index;
    }
    if (state.ending) this.blocks.push(...state.hooks.values());
  }

  get run(): JsonObject {
    return runVariable(this.state, this.now);
  }

  get item(): Json | undefined {
    return this.blocks.find((block) => block.item !== undefined)?.item;
  }

  get error(): JsonObject | undefined {
    return errorVariable(this.own?.[1].error ?? this.blocks.find((block) => block.error)?.error) ?? undefined;
  }

  stepIds(): string[] {
    return this.blocks.flatMap((block) => [...block.plan.indexOf.keys()]);
  }

  step(id: string): JsonObject | undefined {
    for (const block of this.blocks) {
      const node = nodeIn(block, id);
      if (!node) continue;
      const last = node === this.own?.[0] ? this.own[1] : node.last;
      const status = last?.status ?? (block.outcome ? "skipped" : "pending");
      return { status, output: last?.output ?? null, error: errorVariable(last?.error) };
    }
    return undefined;
  }
}

/** The same scope with some of its variables replaced. */
export function scopeWith(scope: Scope, changes: Partial<Scope>): Scope {
  return Object.assign(Object.create(scope), changes);
}

function runVariable(state: RunState, now: number): JsonObject {
  const outcome = state.ending?.outcome;
  return {
    id: state.id,
    flow: state.flow.name,
    started_at: new Date(state.startedAt).toISOString(),
    now: new Date(now).toISOString(),
    data: state.data,
    status: outcome?.status ?? "running",
    error: errorVariable(outcome?.status === "failed" ? outcome.error : undefined),
  };
}

function errorVariable(error: StepFailure | undefined): JsonObject | null {
  return error ? { code: error.code, message: error.message, step: error.step ?? null } : null;
}

export function durationIn(duration: Duration, scope: Scope): number;
export function durationIn(duration: Duration | undefined, scope: Scope): number | undefined;
export function durationIn(duration: Duration | undefined, scope: Scope): number | undefined {
  return duration === undefined ? undefined : parseDuration(interpolateText(duration, scope));
}

const LONGEST_KEY = 200;

/** Made from where the step stands and nothing else, so a restored backup arrives at the same key. */
export function idempotencyKeyOf(state: RunState, node: Node): string {
  const visits: number[] = [];
  for (let n: Node | undefined = node; n; n = n.block.owner) visits.unshift(n.visit);
  const again = visits.some(Boolean) ? `~${visits.join(".")}` : "";
  const key = `${state.start.child?.key ?? state.id}:${node.path}${again}`;
  return key.length > LONGEST_KEY ? sha256(key) : key;
}

const LONGEST_MESSAGE = 2_000;

export function failureOf(error: unknown, mask = (text: string): string => text): StepFailure {
  const message = mask(messageOf(error)).slice(0, LONGEST_MESSAGE);
  if (error instanceof ActionError)
    return { code: error.code, message, final: error.options.final, gate: error.options.gate };
  if (error instanceof CountersignError) return { code: error.code, message, final: error.status < 429 };
  return { code: "action_failed", message };
}
