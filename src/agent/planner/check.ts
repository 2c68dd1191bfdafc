import type { Core } from "../../core.js";
import { checkInputs } from "../../engine/opening.js";
import { messageOf } from "../../errors.js";
import { secretsIn } from "../../flow/expression.js";
import { printFlow } from "../../flow/print.js";
import { formatProblem } from "../../flow/problems.js";
import { draftFlow, type FlowContext } from "../../flow/read.js";
import { allSteps, kindOf, STEP_KINDS } from "../../flow/steps.js";
import type { FlowDefinition, Step } from "../../flow/types.js";
import type { Json, JsonObject } from "../../json.js";
import { quoted } from "../../text/near.js";
import { allowsAction, PLAN, type Policy } from "./policy.js";
import type { Toolbox, Usable } from "./toolbox.js";

/** More than this, nobody reads before they approve. */
const MOST_CHARS = 16_000;

// Lists of what is allowed, so that a key which the format gains later is closed to plans until it is added here.
const FLOW_KEYS = [
  ...["name", "description", "tags", "inputs", "vars", "steps", "outputs", "returns", "reply"],
  ...["on_complete", "on_error", "finally", "timeout", "on_timeout"],
];
const STEP_KEYS = [
  ...STEP_KINDS,
  ...["id", "description", "if", "needs", "with", "retry", "timeout", "on_error", "next", "save"],
];

export interface Checking {
  core: Core;
  policy: Policy;
  toolbox: Toolbox;
  inputs: JsonObject;
}

export interface Checked {
  /** Present only when there is no problem. */
  flow?: FlowDefinition;
  problems: string[];
  warnings: string[];
  /** What the plan names and may use. */
  used: Usable[];
  /** Words for each thing that it names and cannot have. */
  missing: string[];
}

function callOf(step: Step): [Usable["kind"], string] | undefined {
  if ("action" in step) return ["action", step.action];
  return "flow" in step ? ["flow", step.flow] : undefined;
}

/** A name that exists nowhere is the validator's to report. */
function callBreach(step: Step, { core, policy, toolbox }: Checking): string | false {
  const call = callOf(step);
  if (!call || toolbox.get(...call)) return false;
  const [kind, name] = call;
  const action = kind === "action" ? core.actions.get(name) : undefined;
  if (action && allowsAction(policy, action)) return `uses ${quoted(name)}, which is not available now`;
  const exists = Boolean(kind === "flow" ? core.flows.get(name) : action);
  return exists && `uses the ${kind} ${quoted(name)}, which the policy does not allow`;
}

function stepBreaches(step: Step, checking: Checking): string[] {
  const kind = kindOf(step);
  const kinds: string[] = checking.policy.steps;
  return [
    kinds.includes(kind)
      ? callBreach(step, checking)
      : `is of the kind ${kind}, and a plan may have only: ${kinds.join(", ")}`,
    "action" in step && secretsIn(step.with ?? null).length > 0 && "reads a secret, which a plan may not",
    "approval" in step && step.approval?.editable && "is editable, which would change what was approved",
    ...Object.keys(step).map((key) => !STEP_KEYS.includes(key) && `has "${key}", which a plan may not`),
  ].flatMap((breach) => (breach ? `Step "${step.id}" ${breach}.` : []));
}

function breaches(flow: FlowDefinition, checking: Checking): string[] {
  const steps = allSteps(flow);
  const { max_steps: most } = checking.policy;
  if (steps.length > most) return [`The plan has ${steps.length} steps, and the policy allows ${most}.`];
  const keys = Object.keys(flow).filter((key) => !FLOW_KEYS.includes(key));
  return [
    ...keys.map((key) => `A plan may not have "${key}".`),
    ...(printFlow(flow).length > MOST_CHARS
      ? [`The plan is over the limit of ${MOST_CHARS} characters.`]
      : []),
    ...steps.flatMap((step) => stepBreaches(step, checking)),
    // The validator takes this for recursion, where the engine would look in the catalog.
    ...(steps.some((step) => "flow" in step && step.flow === flow.name) ? ["A plan cannot run itself."] : []),
  ];
}

/** Suggestions come from what the model has been shown, so that an error brings no other tool into the prompt. */
function contextOf({ core: { actions, flows, people }, toolbox }: Checking): FlowContext {
  const shown = <T extends { name: string }>(kind: Usable["kind"], all: T[]): T[] =>
    all.filter(({ name }) => toolbox.shown.has(toolbox.get(kind, name) as Usable));
  return {
    actions: { get: actions.get, list: () => shown("action", actions.list()) },
    flows: { get: flows.get, list: () => shown("flow", flows.list()) },
    directory: people.directory(),
  };
}

/** The one flow validator, then the policy, at every depth. */
export function checkPlan(data: Json, checking: Checking): Checked {
  const { core, toolbox, inputs } = checking;
  const draft = draftFlow(data, { name: PLAN });
  const { outline } = draft;
  // Under a saved flow's name, its runs and cards would pass for that flow's.
  if (outline && core.flows.get(outline.name))
    return checkPlan({ ...(outline as unknown as JsonObject), name: `plan_${outline.name}` }, checking);
  const { flow, errors, warnings } = draft.finish(contextOf(checking));
  const problems = errors.map(formatProblem);
  try {
    if (outline) problems.push(...breaches(outline, checking));
    if (flow) checkInputs(flow, inputs);
  } catch (error) {
    problems.push(messageOf(error));
  }
  const calls = (outline ? allSteps(outline) : []).flatMap((step) => {
    const call = callOf(step);
    return call ? { words: `${call[1]} ${step.description ?? ""}`, usable: toolbox.get(...call) } : [];
  });
  return {
    flow: problems.length === 0 ? flow : undefined,
    problems,
    warnings: warnings.map(formatProblem),
    used: calls.flatMap(({ usable }) => usable ?? []),
    missing: calls.flatMap(({ usable, words }) => (usable ? [] : words)),
  };
}
