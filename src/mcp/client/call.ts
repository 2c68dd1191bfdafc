import type { CallToolResult, Progress, Tool } from "@modelcontextprotocol/sdk/types.js";
import { type ActionContext, ActionError } from "../../engine/action.js";
import { checkValue } from "../../flow/values.js";
import type { Json, JsonObject } from "../../json.js";
import { needsApproval } from "./rule.js";
import { inputSchemaOf } from "./schema.js";
import type { Upstream } from "./upstream.js";

/** Each report is stored, and sent to the requester's chat. */
const PROGRESS_EVERY_MS = 2_000;
const LONGEST_MESSAGE = 2_000;

interface ToolCall {
  tool: string;
  args: JsonObject;
  timeoutMs?: number;
}

type ToolOutput = { text: string; structured: Json; content: Json[] };

/** So that nobody is asked to approve what could never run. */
export function checkArguments(server: Upstream, tool: Tool, args: JsonObject): void {
  const what = `arguments for ${server.name}.${tool.name}`;
  checkValue(inputSchemaOf(tool), args, { what, code: "invalid_input" });
}

/** The one way in which a run calls a tool, so the server's rule holds for flows, agents, plans and the gateway. */
export async function callTool(
  server: Upstream,
  call: ToolCall,
  context: ActionContext,
): Promise<CallToolResult> {
  const { tool, args, timeoutMs } = call;
  const name = `${server.name}.${tool}`;
  const known = await server.tool(tool);
  if (needsApproval(server, call)) {
    checkArguments(server, known, args);
    const rule = server.settings.approval?.ask;
    // As one value, the arguments are shown as JSON, with their own names and types.
    const values = { tool: name, arguments: args };
    await context.ask({ ...rule, kind: "approval", title: rule?.title ?? `Call ${name}`, values });
  }

  let reported: Promise<unknown> = Promise.resolve();
  let reportedAt = -Infinity;
  const onProgress = ({ progress, total, message }: Progress): void => {
    if (performance.now() - reportedAt < PROGRESS_EVERY_MS) return;
    reportedAt = performance.now();
    const text = message ?? `${name}: ${progress}${total === undefined ? "" : ` of ${total}`}`;
    const data = { message: text.slice(0, LONGEST_MESSAGE), progress, total: total ?? null };
    reported = reported.then(() => context.progress(data)).catch(() => {});
  };
  const _meta = { "countersign/idempotency_key": context.idempotencyKey };
  const asking = { timeoutMs, onProgress, signal: context.signal };
  return server.call({ name: tool, arguments: args, _meta }, asking).finally(() => reported);
}

/** The text in content blocks, a resource's contents or a prompt's messages. */
export function textIn(blocks: unknown): string {
  type Block = { text?: string; resource?: Block; content?: Block };
  return ((blocks ?? []) as Block[])
    .map((block) => block.content ?? block)
    .flatMap((block) => (block.resource ?? block).text ?? [])
    .join("\n");
}

export function outputOf({ content, structuredContent }: CallToolResult): ToolOutput {
  return {
    text: textIn(content),
    structured: (structuredContent ?? null) as Json,
    content: content as Json[],
  };
}

export function failIfError(result: CallToolResult): CallToolResult {
  if (!result.isError) return result;
  const text =
    textIn(result.content).slice(0, LONGEST_MESSAGE) || "The tool reported an error, and gave no text.";
  throw new ActionError("tool_error", text, { answered: true });
}
