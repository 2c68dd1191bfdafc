import { setTimeout as sleep } from "node:timers/promises";
import { CountersignError } from "../errors.js";
import { evaluateWith } from "../flow/expression.js";
import type { Fields, FlowDefinition, JsonSchema, Step } from "../flow/types.js";
import { checkFields, checkValue, fieldsSchema } from "../flow/values.js";
import { isObject, type JsonObject } from "../json.js";
import { humanize } from "../text/humanize.js";
import type { Agent, ToolUse } from "./definition.js";
import type { ModelTool } from "./models/types.js";
import type { Offer, Target } from "./roster.js";
import type { CodeTool } from "./tools/action.js";

// Every call of a flow, a tool or an agent is a run. This is how each becomes one.

/** How a call's run is read and waited for. */
export interface Manner {
  kind: Target["kind"];
  /** A pause for a person holds the turn, where a flow answers `pending`. */
  holds: boolean;
  /** The result goes to the requester as it is, with no further model call. */
  verbatim?: boolean;
  /** The flow runs as the child of a run that reviews it. */
  wrapped?: boolean;
}

export interface Launch extends Manner {
  flow: string | FlowDefinition;
  inputs: JsonObject;
}

export const REVIEW_STEP = "review";
const TOOL_TIMEOUT = "10m";
/** A `confirm` that hangs is left to its run, which has a timeout. */
const PREDICATE_MS = 5_000;
const ALL_INPUTS = "${{ inputs }}";
const WHOLE_OUTPUT = "${{ steps.call.output }}";
const PLAIN_REQUEST: Fields = {
  request: { type: "string", description: "What to do, with all that it needs." },
};
const checking = (name: string) => ({ what: `arguments for ${name}`, code: "invalid_arguments" });

function parametersOf(target: Target): JsonSchema {
  if (target.kind === "flow") return fieldsSchema(target.flow.inputs, target.flow.additional_inputs);
  if (target.kind === "agent") return fieldsSchema(agentInputs(target.agent));
  return target.action.input?.type === "object" ? target.action.input : { type: "object", properties: {} };
}

function agentInputs(agent: Agent): Fields {
  return agent.inputs ?? PLAIN_REQUEST;
}

export function declarationOf({ use: { name }, target }: Offer): ModelTool {
  const parameters = parametersOf(target);
  const about: { description?: string; phrases?: string[] } =
    target.kind === "flow" ? target.flow : target.kind === "agent" ? target.agent : target.action;
  const inputs = (parameters.properties ?? {}) as Fields;
  const flow = target.kind === "flow" || about.phrases ? { phrases: about.phrases ?? [], inputs } : undefined;
  return { name, description: about.description || humanize(name), parameters, flow };
}

function reviewSteps({ name, review }: ToolUse, fields: Fields): Step[] {
  if (!review) return [];
  const {
    if: condition,
    editable,
    ...approval
  } = review === true ? ({} as Exclude<typeof review, true>) : review;
  const given = Object.keys(fields).filter((field) => editable?.includes(field) ?? true);
  return [
    {
      id: REVIEW_STEP,
      if: condition,
      approval: { title: humanize(name), approvers: "requester", ...approval, editable: given },
    },
  ];
}

/** The arguments that were given, as a flow's inputs, so that a card can label and edit them. */
function fieldsOf(parameters: JsonSchema, args: JsonObject): Fields {
  const known = isObject(parameters.properties) ? parameters.properties : {};
  const declared = Object.entries(known).filter(([name]) => Object.hasOwn(args, name));
  // A reference would point outside the field. The tool's whole schema is checked again before it runs.
  const alone = (schema: unknown) =>
    isObject(schema) && !JSON.stringify(schema).includes('"$ref"') ? schema : {};
  return Object.fromEntries(declared.map(([name, schema]) => [name, alone(schema)]));
}

function around(use: ToolUse, inputs: Fields, call: Partial<Step>, result = WHOLE_OUTPUT): FlowDefinition {
  return {
    name: use.name,
    inputs,
    additional_inputs: true,
    steps: [...reviewSteps(use, inputs), { id: "call", breakpoint: use.breakpoint, ...call } as Step],
    outputs: { result },
  };
}

/** Whether a review or a confirmation will come first. This only orders calls: the run itself decides. */
export async function asksFirst({ use: { review }, target }: Offer, inputs: JsonObject): Promise<boolean> {
  try {
    if (review === true || (review && evaluateWith(review.if ?? "true", { inputs }) === true)) return true;
    const confirms = target.kind === "action" && (target.action as CodeTool).confirms?.(inputs);
    return (await Promise.race([confirms, sleep(PREDICATE_MS, false, { ref: false })])) === true;
  } catch {
    return false;
  }
}

/** Throws `invalid_arguments`, so that nobody is asked to approve what could never run. */
export function launchOf({ use, target }: Offer, args: JsonObject): Launch {
  const { name } = use;
  const common = { kind: target.kind, verbatim: use.skip_summarization };
  if (target.kind === "flow") {
    const { inputs: fields = {}, additional_inputs: additional } = target.flow;
    const inputs = checkFields(fields, args, { ...checking(name), additional });
    const wrapped = Boolean(use.review || use.breakpoint);
    const flow = wrapped ? around(use, fields, { flow: name, with: ALL_INPUTS }) : name;
    return { ...common, holds: false, wrapped, flow, inputs };
  }
  if (target.kind === "agent") {
    const fields = agentInputs(target.agent);
    const inputs = checkFields(fields, args, checking(name));
    return { ...common, holds: true, flow: around(use, fields, { agent: name, with: ALL_INPUTS }), inputs };
  }
  const parameters = parametersOf(target);
  const inputs = checkValue(parameters, args, checking(name));
  if (!isObject(inputs))
    throw new CountersignError("invalid", "invalid_arguments", "Arguments must be an object.");
  const { name: action, timeout = TOOL_TIMEOUT } = target.action as CodeTool;
  const flow = around(
    use,
    fieldsOf(parameters, inputs),
    { action, with: ALL_INPUTS, timeout },
    target.result,
  );
  return { ...common, holds: target.holds, flow, inputs };
}
