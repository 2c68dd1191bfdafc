import { interpolate, interpolateText } from "../flow/expression.js";
import { isGate } from "../flow/gate.js";
import { approversOf, choicesOf, editRulesOf, questionOf, taskOf } from "../flow/steps.js";
import { hasPlaceholder } from "../flow/template.js";
import type {
  ApprovalStep,
  Approvers,
  AskStep,
  BreakpointSide,
  Scope,
  TaskStep,
  Template,
} from "../flow/types.js";
import { fieldsSchema } from "../flow/values.js";
import { isObject, type Json, type JsonObject } from "../json.js";
import { humanize } from "../text/humanize.js";
import { ActionError } from "./action.js";
import type { PastGate } from "./events.js";
import { stagesOf } from "./gates.js";
import type { At } from "./moves.js";
import { durationIn, idempotencyKeyOf, scopeOf } from "./scope.js";
import type { Node, RunState } from "./state.js";
import type { StepFailure, TicketRequest } from "./types.js";

// What each kind of pause asks of a person.

/** Only the flow's own text can name a role: a typed value must not turn a gate into self-approval. */
function peopleIn(approvers: Approvers | undefined, otherwise: string, scope: Scope): string[] {
  const entries = approversOf(approvers, otherwise);
  if (!entries.some(hasPlaceholder)) return entries;
  return entries.flatMap((entry) => {
    if (!hasPlaceholder(entry)) return entry;
    return [interpolate(entry, scope)].flat().map((name) => {
      if (typeof name === "string" && name !== "requester" && !name.startsWith("role:")) return name;
      throw new ActionError("invalid_approver", `${entry} must give a person's id or group:<name>.`);
    });
  });
}

function shown(templates: Record<string, Template> | undefined, scope: Scope): JsonObject {
  return templates ? (interpolate(templates, scope) as JsonObject) : {};
}

/** A `show` value never takes the place of an input, since the card must show every input. */
function besideInputs(state: RunState, show: JsonObject | undefined): JsonObject {
  if (!show && !state.overrides) return state.inputs;
  const extra = Object.entries({ ...show, ...state.overrides }).map(([k, v]) => [
    Object.hasOwn(state.inputs, k) ? `${k} (note)` : k,
    v,
  ]);
  return { ...state.inputs, ...Object.fromEntries(extra) };
}

function gateOf(state: RunState, { approval }: ApprovalStep, scope: Scope): PastGate {
  return {
    title: approval?.title ? interpolateText(approval.title, scope) : humanize(state.flow.name),
    approvers: peopleIn(approval?.approvers, "manager", scope),
    quorum: approval?.quorum,
    show: approval?.show && shown(approval.show, scope),
  };
}

export function approvalRequest({ state, node }: At, step: ApprovalStep, scope: Scope): TicketRequest {
  const { approval } = step;
  if (node.block.key === "again") {
    // Its texts were evaluated when it was first asked, and values are never evaluated twice.
    const { show, ...gate } = approval as PastGate;
    const prompt = "Asked again, because an admin changed or forked this request.";
    return { kind: "approval", ...gate, prompt, values: besideInputs(state, show) };
  }
  const { title, approvers, quorum, show } = gateOf(state, step, scope);
  // A free edit here would change what an ancestor's gate has approved.
  const rules = Object.entries(editRulesOf(approval)).filter(
    ([, r]) => r === "lower" || !state.start.child?.underGate,
  );
  const escalate = approval?.escalate;
  return {
    kind: "approval",
    title,
    approvers,
    quorum,
    prompt: approval?.description && interpolateText(approval.description, scope),
    values: besideInputs(state, show),
    editable: rules.length > 0 ? Object.fromEntries(rules) : undefined,
    remindMs: durationIn(approval?.remind, scope),
    escalate: escalate && {
      afterMs: durationIn(escalate.after, scope),
      to: peopleIn(escalate.to, "manager", scope),
    },
    timeoutMs: durationIn(approval?.timeout ?? step.timeout, scope),
    announce: approval?.announce,
    stage: stagesOf(state.flow).size > 1 ? stagesOf(state.flow).get(step) : undefined,
  };
}

export function questionRequest(step: AskStep, scope: Scope): TicketRequest {
  const question = questionOf(step.ask);
  return {
    kind: "question",
    title: interpolateText(question.question, scope),
    values: shown(question.show, scope),
    approvers: peopleIn(question.who, "requester", scope),
    choices: choicesOf(question),
    schema: question.fields && fieldsSchema(question.fields),
    remindMs: durationIn(question.remind, scope),
    timeoutMs: durationIn(question.timeout ?? step.timeout, scope),
  };
}

export function taskRequest(step: TaskStep, scope: Scope): TicketRequest {
  const task = taskOf(step.task);
  return {
    kind: "task",
    title: humanize(step.id),
    prompt: interpolateText(task.instruction, scope),
    values: shown(task.with, scope),
    approvers: peopleIn(task.who, "requester", scope),
    schema: task.returns,
    timeoutMs: durationIn(task.timeout ?? step.timeout, scope),
  };
}

function recovery(
  state: RunState,
  title: string,
  prompt: string,
  choices: [string, string][],
): TicketRequest {
  return {
    kind: "recovery",
    title: `${humanize(state.flow.name)}: ${title}`,
    prompt,
    values: state.inputs,
    approvers: ["role:recovery"],
    choices: choices.map(([id, label]) => ({ id, label })),
  };
}

export function crashRequest({ state, node }: At): TicketRequest {
  const cause = state.restored
    ? "The data was restored from a backup"
    : "The service stopped in the middle of it";
  const prompt =
    `${cause}, so check the other system before you choose. ` +
    `A retry carries the same idempotency key: ${idempotencyKeyOf(state, node)}`;
  return recovery(state, `step "${node.path}" may have happened`, prompt, [
    ["retry", "Retry"],
    ["done", "Mark done"],
    ["abort", "Abort"],
  ]);
}

export function errorRequest({ state, node }: At, error: StepFailure): TicketRequest {
  const skip: [string, string][] = error.gate ? [] : [["skip", "Skip"]];
  return recovery(state, `step "${node.path}" failed`, error.message, [
    ["retry", "Retry"],
    ...skip,
    ["escalate", "Escalate"],
    ["abort", "Abort"],
  ]);
}

export function overdueRequest(state: RunState): TicketRequest {
  return recovery(state, "out of time", `The run has passed its timeout of ${state.flow.timeout}.`, [
    ["extend", "Allow as long again"],
    ["abort", "Abort"],
  ]);
}

export function breakpointRequest({ state, node }: At, side: BreakpointSide): TicketRequest {
  return {
    kind: "breakpoint",
    title: `${humanize(state.flow.name)}: paused ${side} "${node.path}"`,
    values: besideInputs(state, side === "after" ? { output: node.result?.output ?? null } : undefined),
    approvers: ["role:admins"],
  };
}

/** A question that was a gate is asked again as an approval of its answer. */
function answeredGate(step: AskStep, scope: Scope, answer: Json | undefined): PastGate {
  const { title, approvers, values } = questionRequest(step, scope);
  return { title, approvers, show: answer === undefined ? values : { ...values, answer } };
}

function pastGateAt(state: RunState, node: Node, now: number): PastGate[] {
  const { step, block, phase } = node;
  // A gate that waits at its breakpoint has passed, and so has one that a jump has gone back from.
  const { status, output } = (phase === "active" ? node.result : node.last) ?? {};
  const { decision = "approve", answer } = isObject(output) ? output : ({} as JsonObject);
  const skipped = status === "skipped" && phase === "ended" && !node.broken;
  if (block.key === "again" || !(skipped || (status === "completed" && decision === "approve"))) return [];
  try {
    const scope = scopeOf(state, block, now);
    const gate =
      "ask" in step ? answeredGate(step, scope, answer) : gateOf(state, step as ApprovalStep, scope);
    return [{ ...gate, skipped }];
  } catch {
    // A skipped gate's texts may need what never came to be. It is asked all the same.
    return [{ title: humanize(state.flow.name), approvers: ["role:admins"], skipped }];
  }
}

/** The gates that lie behind the run, its finished child runs' included. */
export function pastGates(state: RunState, now: number): PastGate[] {
  return [...state.nodes.values()].flatMap((node) =>
    isGate(node.step) ? pastGateAt(state, node, now) : (node.childGates ?? []),
  );
}
