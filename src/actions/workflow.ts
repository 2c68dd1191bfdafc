import type { Core } from "../core.js";
import type { Action, ActionContext, InlineContext } from "../engine/action.js";
import { textOf } from "../flow/expression.js";
import type { Json, JsonObject } from "../json.js";
import { ANY, MAP, NAME, params, refusal, TEXT } from "./params.js";

export const RUN_CONTEXTS = "run_contexts";

/** Names that other parts act on. */
const RESERVED_EVENTS = ["notify", "progress"];

type ChildRun = { template_name: string; version?: string | number; params?: JsonObject };
type ContextRequest = { action: string; workflow_id?: string; data?: JsonObject; agent_notes?: string };
type RunContext = { data: JsonObject; agent_notes: string };
type LogLine = { message: Json; data?: Json; level: "debug" | "info" | "warn" | "error" };

async function useContext(request: ContextRequest, { tx, runId, emit }: InlineContext) {
  if (request.workflow_id && request.workflow_id !== runId)
    throw refusal("forbidden", "workflow.context reaches only its own run. Leave workflow_id out.");
  const stored = (await tx.records.get<RunContext>(RUN_CONTEXTS, runId)) ?? { data: {}, agent_notes: "" };
  if (request.action === "read") return { workflow_id: runId, ...stored };

  const { data = {}, agent_notes = stored.agent_notes } = request;
  const updated = { data: { ...stored.data, ...data }, agent_notes };
  await tx.records.put(RUN_CONTEXTS, runId, updated);
  emit("context", { data, agent_notes });
  return { updated: true, workflow_id: runId, ...updated };
}

export function workflowActions(core: Core): Action[] {
  return [
    {
      name: "workflow.run",
      description: "Run another flow as a child, and give its outputs.",
      effect: "write",
      // The engine starts the child once, so a second try after a crash repeats nothing.
      reads: () => true,
      input: params(
        { template_name: NAME },
        { version: { type: ["string", "integer"], pattern: "^v?[1-9]\\d*$", minimum: 1 }, params: MAP },
      ),
      async run({ template_name: name, version, params: inputs = {} }: ChildRun, context: ActionContext) {
        if (version === undefined) return context.call(name, inputs);
        // An old version may lack a gate that the flow has now, so only the author may name one.
        if ((context.parts.version?.length ?? 0) > 1)
          throw refusal("unsafe_value", "Write the version in the flow itself, without ${{ }}.");
        core.flows.require(name);
        const { flow } = await core.flows.source(name, Number(String(version).replace("v", "")));
        return context.call(flow, inputs);
      },
      verbatim: ["version"],
    },
    {
      name: "workflow.context",
      description: "Read or update notes that belong to this run.",
      effect: "store",
      input: params(
        { action: { enum: ["read", "update"] } },
        { workflow_id: TEXT, data: MAP, agent_notes: TEXT },
      ),
      run: useContext,
    },
    {
      name: "workflow.emit",
      description: "Add an event to the run's history.",
      effect: "pure",
      input: params({}, { event_type: { ...NAME, maxLength: 200, default: "event" }, payload: ANY }),
      run({ event_type, payload = null }: { event_type: string; payload?: Json }, { emit }: InlineContext) {
        if (RESERVED_EVENTS.includes(event_type))
          throw refusal("invalid_input", `Use the action ${event_type}, or another event_type.`);
        emit(event_type, payload);
        return { emitted: true };
      },
    },
    {
      name: "workflow.log",
      description: "Add a line to the run's history.",
      effect: "pure",
      input: params(
        {},
        {
          message: { default: "" },
          data: ANY,
          level: { enum: ["debug", "info", "warn", "error"], default: "info" },
        },
      ),
      run({ message, data = null, level }: LogLine, { emit }: InlineContext) {
        emit("log", { level, message: textOf(message), data });
        return { logged: true };
      },
    },
    {
      name: "workflow.fail",
      description: "Fail with a reason.",
      effect: "pure",
      input: params({}, { reason: { ...TEXT, default: "The flow stopped itself." } }),
      run({ reason }: { reason: string }) {
        throw refusal("flow_failed", reason);
      },
    },
  ];
}
