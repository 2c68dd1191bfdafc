import { z } from "zod";
import { type ActionContext, ActionError, type OutsideAction } from "../../engine/action.js";
import { parseDuration } from "../../flow/duration.js";
import type { JsonSchema } from "../../flow/types.js";
import { validatorOf } from "../../flow/validator.js";
import { canonical, digest, isObject, type Json, type JsonObject, toJson } from "../../json.js";
import { humanize } from "../../text/humanize.js";
import type { Tool, ToolContext, ToolQuestion, TypedSchema } from "../tool.js";
import { Steps } from "./steps.js";

/** A tool in code, as the engine runs it for an agent or for a flow's `action`. */
export interface CodeTool extends OutsideAction {
  timeout?: string;
  /** Pattern matching takes only tools that have this. With an empty list, it goes by the name. */
  phrases?: string[];
  confirms?(input: JsonObject): Promise<boolean>;
}

/** The state of the conversation, if any, in which the request `rootId` was made. */
export interface ToolState {
  read(rootId: string): Promise<JsonObject>;
  merge(rootId: string, delta: JsonObject): Promise<void>;
}

export function asObject(result: Json): JsonObject {
  return isObject(result) ? result : { result };
}

function isTyped(parameters: Tool["parameters"]): parameters is TypedSchema<JsonObject> {
  return parameters !== undefined && "~standard" in parameters;
}

function schemaOf(parameters: Tool["parameters"]): JsonSchema {
  const given = isTyped(parameters)
    ? z.toJSONSchema(parameters as z.ZodType, { io: "input", unrepresentable: "any" })
    : (parameters ?? { type: "object", properties: {} });
  const schema = toJson(given);
  if (!isObject(schema) || schema.type !== "object") {
    throw new Error(
      '`parameters` must describe an object: { type: "object", properties: { … } }, or z.object({ … })',
    );
  }
  validatorOf(schema);
  const { $schema: _, ...plain } = schema;
  return isTyped(parameters) ? plain : schema;
}

/** zod's refinements and transforms have no JSON Schema, so they apply here. */
async function argumentsOf({ parameters }: Tool, input: JsonObject): Promise<JsonObject> {
  if (!isTyped(parameters)) return structuredClone(input);
  const { value, issues } = (await parameters["~standard"].validate(structuredClone(input))) as {
    value: JsonObject;
    issues?: { message: string; path?: PropertyKey[] }[];
  };
  if (!issues) return value;
  const faults = issues.map(({ path = [], message }) => [path.join("."), message].filter(Boolean).join(": "));
  throw new ActionError("invalid_arguments", `Invalid arguments: ${faults.join("; ")}.`, { final: true });
}

/** The schema that an example implies. A key that is left out keeps its proposed value. */
function shapeOf(example: Json): JsonSchema {
  if (example === null) return {};
  if (Array.isArray(example)) return { type: "array" };
  if (!isObject(example)) return { type: typeof example };
  const fields = Object.entries(example).map(([key, value]) => [key, { ...shapeOf(value), default: value }]);
  return {
    type: "object",
    properties: Object.fromEntries(fields),
    additionalProperties: fields.length === 0,
  };
}

function contextOf(
  tool: Tool,
  name: string,
  input: JsonObject,
  context: ActionContext,
  steps: Steps,
  state: JsonObject,
): ToolContext {
  const common = (timeout: string | undefined) => ({
    title: humanize(name),
    values: input,
    timeoutMs: timeout === undefined ? undefined : parseDuration(timeout),
  });
  return {
    requester: context.requester,
    runId: context.runId,
    idempotencyKey: context.idempotencyKey,
    signal: context.signal,
    state,
    step: (step, work) => steps.step(step, work),
    async ask<Payload>({
      hint,
      schema,
      approvers = tool.approvers,
      timeout,
      ...question
    }: ToolQuestion<Payload>) {
      if (typeof hint !== "string")
        throw new Error('ctx.ask needs a hint: ctx.ask({ hint: "How many days?" }).');
      const payload = question.payload === undefined ? undefined : toJson(question.payload);
      const request = {
        ...common(timeout),
        prompt: hint,
        approvers,
        payload,
        schema: schema ?? (payload === undefined ? undefined : shapeOf(payload)),
      };
      const { answer } = await steps.pause("ask", () => context.ask({ ...request, kind: "confirmation" }));
      return toJson(answer ?? payload ?? {}) as Payload;
    },
    async task({ instruction, returns, who, timeout }) {
      const request = { ...common(timeout), prompt: instruction, approvers: who, schema: returns };
      const { answer } = await steps.pause("task", () => context.ask({ ...request, kind: "task" }));
      return toJson(answer) as never;
    },
    reject(reason) {
      throw new ActionError("rejected", reason, { answered: true });
    },
  };
}

function isGenerator(value: unknown): value is AsyncGenerator<unknown, unknown> {
  return /Generator]$/.test(Object.prototype.toString.call(value));
}

/** A generator that returns nothing gives its last yield. */
async function resultOf(started: unknown, context: ActionContext): Promise<unknown> {
  if (!isGenerator(started)) return started;
  for (let last: unknown; ; ) {
    const { done, value } = await started.next();
    if (done) return value ?? last;
    last = value;
    // Recorded, so that running again after a pause does not say it twice.
    await context.record(`progress ${digest(toJson(value))}`, () => context.progress(toJson(value)));
  }
}

function changesTo(before: JsonObject, after: JsonObject): JsonObject {
  const keys = [...new Set([...Object.keys(before), ...Object.keys(after)])];
  const changed = keys.filter((key) => canonical(before[key]) !== canonical(after[key]));
  return Object.fromEntries(changed.map((key) => [key, toJson(after[key])]));
}

/** The confirmation is part of the action, so no way of reaching the tool goes round it. */
export function toolAction(name: string, tool: Tool, toolState: ToolState): CodeTool {
  if (tool.timeout !== undefined) parseDuration(tool.timeout);
  const { confirm = false, approvers } = tool;
  const confirms = async (input: JsonObject): Promise<boolean> =>
    (typeof confirm === "function" ? await confirm(await argumentsOf(tool, input)) : confirm) !== false;
  return {
    name,
    description: tool.description,
    input: schemaOf(tool.parameters),
    effect: tool.effect ?? "write",
    circuit: () => name,
    timeout: tool.timeout,
    phrases: tool.phrases ?? [],
    confirms,
    async run(input, context) {
      const args = await argumentsOf(tool, input);
      if (await confirms(input)) {
        await context.ask({ kind: "confirmation", title: humanize(name), values: input, approvers });
      }
      const before = await toolState.read(context.rootId);
      const steps = new Steps(context);
      const ctx = contextOf(tool, name, input, context, steps, structuredClone(before));
      const finish = async () => resultOf(await tool.run(args, ctx), context);
      const result = toJson(await Promise.race([finish(), steps.misused]));
      const delta = changesTo(before, ctx.state);
      if (Object.keys(delta).length > 0) await toolState.merge(context.rootId, delta);
      return asObject(result);
    },
  };
}
