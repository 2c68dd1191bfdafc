import type { CallToolResult } from "@modelcontextprotocol/sdk/types.js";
import { describeEnding } from "../../approvals/ending.js";
import { awaited } from "../../approvals/format.js";
import type { Ticket } from "../../approvals/types.js";
import type { RunView } from "../../engine/types.js";
import { isObject, toJson } from "../../json.js";

// What the gateway's caller is told.

export const CALL_STEP = "call";
export const TOOLS_CHANGED = { method: "notifications/tools/list_changed" } as const;

export interface Standing {
  run: RunView;
  tickets: Ticket[];
}

export function errorResult(text: string): CallToolResult {
  return { isError: true, content: [{ type: "text", text }] };
}

/**
 * Whatever is not the server's own result is an error, so that no model takes it for success. The facts
 * go in `_meta`, since a client checks `structuredContent` against the tool's own output schema.
 */
function ownWords(text: string, status: string, { run, tickets }: Standing): CallToolResult {
  const facts = { status, run_id: run.runId, ticket_id: run.ticketId ?? tickets.at(-1)?.id ?? null };
  return { ...errorResult(text), _meta: { countersign: facts } };
}

export function progressText({ tickets }: Standing): string {
  const open = tickets.find((ticket) => ticket.status === "open");
  if (!open) return tickets.length > 0 ? "Approved, and running." : "Asking for approval.";
  const what = open.kind === "approval" ? "approval" : "a decision on whether it has run";
  return `Waiting for ${what} from ${awaited(open)} (ticket ${open.id}).`;
}

export function pendingResult(standing: Standing): CallToolResult {
  const next =
    "Make the same call again, with the same arguments, to collect its result. That will not run it twice.";
  return ownWords(`This call is pending. ${progressText(standing)} ${next}`, "pending", standing);
}

export function endedResult(standing: Standing): CallToolResult {
  const { run, tickets } = standing;
  const output = run.steps[CALL_STEP]?.output;
  if (!isObject(output)) return ownWords(describeEnding(run, tickets), run.status, standing);
  const { content, structured, is_error, meta, marked_done_by } = output;
  if (!content) {
    const text = `The service stopped during this call, so its result is lost. ${marked_done_by} has confirmed that it ran: do not repeat it.`;
    return ownWords(text, run.status, standing);
  }
  const result = {
    content,
    structuredContent: structured ?? undefined,
    isError: is_error || undefined,
    _meta: meta,
  };
  return toJson(result) as CallToolResult;
}
