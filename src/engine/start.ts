import { parseDuration } from "../flow/duration.js";
import { holds, interpolate, interpolateText, secretsIn } from "../flow/expression.js";
import { parseTime, startsAsTime } from "../flow/time.js";
import type { ActionStep, AgentStep, Scope, Step, Template, WaitStep } from "../flow/types.js";
import type { Json } from "../json.js";
import { breaksAt, conclude, end } from "./conclude.js";
import { caseOf, itemsOf } from "./containers.js";
import { type At, completed, failed, type Move, openTicket } from "./moves.js";
import { approvalRequest, breakpointRequest, questionRequest, taskRequest } from "./requests.js";
import { durationIn, failureOf, scopeOf, scopeWith } from "./scope.js";
import { isStopped, type Node, nodeIn } from "./state.js";

/** Starts a pending step, or skips it, once the steps that it waits for have ended. */
export function startIfReady(at: At): Move | undefined {
  const { state, node, world } = at;
  const way = wayTo(node);
  if (way === "waiting" || isStopped(node.block)) return undefined;
  if (way === "blocked") return { event: { type: "step_skipped", step: node.path, because: "failure" } };
  if (node.step.if !== undefined && node.attempts === 0) {
    try {
      const runs = holds(node.step.if, scopeOf(state, node.block, world.now));
      if (!runs) return { event: { type: "step_skipped", step: node.path, because: "if" } };
    } catch (error) {
      return end(at, failed({ ...failureOf(error), step: node.path, gate: true, final: true }));
    }
  }
  return breaksAt(at, "before")
    ? openTicket(at, "before", breakpointRequest(at, "before"))
    : startAttempt(at);
}

function wayTo({ step, block, index }: Node): "waiting" | "blocked" | "clear" {
  if (!step.needs) {
    if (block.frontier < index) return "waiting";
    return block.blocked ? "blocked" : "clear";
  }
  const needs = step.needs.map((id) => nodeIn(block, id));
  if (needs.some((need) => need?.phase !== "ended")) return "waiting";
  return needs.some((need) => need?.broken) ? "blocked" : "clear";
}

export function startAttempt(at: At): Move {
  const { state, node, world } = at;
  const { step } = node;
  const scope = scopeOf(state, node.block, world.now);
  try {
    if ("set" in step) return conclude(at, completed(interpolate(step.set, scope)));
    if ("approval" in step) return openTicket(at, "step", approvalRequest(at, step, scope));
    if ("ask" in step) return openTicket(at, "step", questionRequest(step, scope));
    if ("task" in step) return openTicket(at, "step", taskRequest(step, scope));
    return {
      event: {
        type: "step_started",
        step: node.path,
        // A container keeps its list or its case when it is taken up again.
        input: node.blocks.length > 0 ? undefined : inputOf(step, scope),
        deadline: deadlineOf(at, scope),
        wakeAt: "wait" in step ? wakeOf(step, scope, world.now) : undefined,
      },
      effect: "action" in step || "agent" in step ? { type: "perform", node } : undefined,
    };
  } catch (error) {
    return conclude(at, failed({ ...failureOf(error), final: true }));
  }
}

export function deadlineOf({ node, world }: At, scope: Scope): number | undefined {
  return node.step.timeout === undefined ? undefined : world.now + durationIn(node.step.timeout, scope);
}

function inputOf(step: Step, scope: Scope): Json | undefined {
  if ("action" in step || "agent" in step) return actionInput(step, scope);
  if ("flow" in step) return interpolate(step.with ?? {}, scope);
  if ("each" in step) return itemsOf(step, scope);
  return "switch" in step ? caseOf(step, scope) : undefined;
}

export function actionNameOf(step: ActionStep | AgentStep): string {
  return "action" in step ? step.action : "agent.run";
}

const secretNames = new WeakMap<Step, string[]>();

export function secretsOf(step: ActionStep | AgentStep): string[] {
  if (!secretNames.has(step)) secretNames.set(step, secretsIn(step.with ?? null));
  return secretNames.get(step) as string[];
}

/** With no `scope.secrets`, this is the input for the record: secrets appear in it by name only. */
export function actionInput(step: ActionStep | AgentStep, scope: Scope): Json {
  const template: Template = step.with ?? {};
  const names = scope.secrets ? [] : secretsOf(step);
  let input: Json;
  if (names.length === 0) input = interpolate(template, scope);
  else {
    try {
      input = interpolate(
        template,
        scopeWith(scope, { secrets: Object.fromEntries(names.map((n) => [n, `[secret ${n}]`])) }),
      );
    } catch {
      // The expression may need the real value. It is evaluated for good when the effect is performed.
      input = template;
    }
  }
  return "agent" in step ? { agent: step.agent, with: input } : input;
}

function wakeOf({ wait }: WaitStep, scope: Scope, now: number): number | undefined {
  if (typeof wait !== "string")
    return "until" in wait ? parseTime(interpolateText(wait.until, scope)) : undefined;
  const text = interpolateText(wait, scope);
  return startsAsTime(text) ? parseTime(text) : now + parseDuration(text);
}
