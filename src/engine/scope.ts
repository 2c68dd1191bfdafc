import { CountersignError, messageOf } from "../errors.js";
import { parseDuration } from "../flow/duration.js";
import { interpolateText } from "../flow/expression.js";
import type { Duration, Scope } from "../flow/types.js";
import { type JsonObject, sha256 } from "../json.js";
import { ActionError } from "./action.js";
import type { Outcome } from "./events.js";
import { type Block, type Node, nodeIn, type RunState } from "./state.js";
import type { StepFailure } from "./types.js";

/** What expressions see from inside `block`. `own` is a step's result before it has been stored. */
export function scopeOf(state: RunState, block: Block, now: number, own?: [Node, Outcome]): Scope {
  const blocks: Block[] = [];
  for (let b: Block | undefined = block; b; b = b.outer) blocks.push(b);
  if (state.ending) blocks.push(...state.hooks.values());
  return {
    inputs: state.inputs,
    requested: state.start.inputs,
    requester: state.start.requester,
    vars: state.vars,
    get run() {
      return runVariable(state, now);
    },
    item: blocks.find((b) => b.item !== undefined)?.item,
    index: blocks.find((b) => b.index !== undefined)?.index,
    error: errorVariable(own?.[1].error ?? blocks.find((b) => b.error)?.error) ?? undefined,
    stepIds: () => blocks.flatMap((b) => [...b.plan.indexOf.keys()]),
    step(id) {
      for (const b of blocks) {
        const node = nodeIn(b, id);
        if (!node) continue;
        const last = node === own?.[0] ? own[1] : node.last;
        const status = last?.status ?? (b.outcome ? "skipped" : "pending");
        return { status, output: last?.output ?? null, error: errorVariable(last?.error) };
      }
      return undefined;
    },
  };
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
  if (error instanceof ActionError) return { code: error.code, message, ...error.options };
  if (error instanceof CountersignError) return { code: error.code, message, final: error.status < 429 };
  return { code: "action_failed", message };
}
