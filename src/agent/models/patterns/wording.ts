import { isObject, type Json, type JsonObject } from "../../../json.js";
import { exampleOf, type FlowTool, label, listValues } from "./draft.js";

const textIn = (value: Json | undefined): string =>
  typeof value === "string" ? value : isObject(value) ? textIn(value.message) : "";
const namesIn = (value: Json | undefined): string =>
  [value ?? []].flat().map(textIn).filter(Boolean).join(", ");
const valuesIn = (value: Json | undefined): string => (isObject(value) ? listValues(value) : "");

export function help(tools: FlowTool[], understood: boolean): string {
  if (tools.length === 0) {
    return "No model key is set, and there is no flow here that I can match by its phrases. Set GOOGLE_API_KEY to use a model.";
  }
  const lines = tools.map((tool) => {
    const { name, description, flow } = tool;
    const example =
      flow.phrases[0]?.replace(
        /\{(\w+)\}/g,
        (_, field: string) => exampleOf(tool, field) ?? `[${label(field)}]`,
      ) ?? label(name);
    return `- "${example}"${description ? `: ${description.split("\n")[0]}` : ""}`;
  });
  return [
    `${understood ? "" : "I did not recognise a request in that. "}Here is what I can do:`,
    ...lines,
    '- "status": List your open requests.',
    '- "cancel": Withdraw one of them.',
  ].join("\n");
}

export function listRequests(requests: JsonObject[]): string {
  return requests
    .map(({ flow, inputs, waiting_on: waiting, ticketId, runId }, index) => {
      const who = namesIn(waiting);
      const what = [label(textIn(flow)), valuesIn(inputs) && `(${valuesIn(inputs)})`]
        .filter(Boolean)
        .join(" ");
      return `${index + 1}. ${what} is pending${who && `, waiting on ${who}`}. Ticket: ${textIn(ticketId ?? runId)}`;
    })
    .join("\n");
}

function headline(what: string, response: JsonObject): string {
  const { status, ticketId, duplicate, waiting_on: waiting, decided_by: deciders, error } = response;
  const by = namesIn(deciders) && ` by ${namesIn(deciders)}`;
  switch (status) {
    case "pending":
      if (!ticketId) return `${what} is under way. I will tell you the outcome.`;
      return duplicate
        ? `You already have this request open, as ticket ${textIn(ticketId)}. To ask a second time, say "send it anyway".`
        : `${what} needs approval and is waiting on ${namesIn(waiting) || "an approver"}. I will tell you the outcome. Ticket: ${textIn(ticketId)}`;
    case "approved":
      return `${what} was approved${by}.`;
    case "rejected":
      return `${what} was rejected${by}.`;
    case "expired":
      return `${what} expired before anyone decided.`;
    case "cancelled":
      return `${what} was cancelled.`;
    case "failed":
      return `${what} failed${error ? `: ${textIn(error)}` : "."}`;
    default: {
      if (error) return `That did not work: ${textIn(error)}`;
      const result = valuesIn(status === "completed" ? response.outputs : response);
      return response.reply ? "" : `${what} is done${result && ` (${result})`}.`;
    }
  }
}

/** A function response in plain words. */
export function describeResponse(tool: string | undefined, response: JsonObject): string {
  const { approver_feedback: feedback, edits, reply, status } = response;
  const wentThrough = status === "approved" || status === "completed" || status === undefined;
  return [
    headline(tool ? `Your ${label(tool).replace(/^request /, "")} request` : "Your request", response),
    valuesIn(edits) && `The approver changed it to ${valuesIn(edits)}.`,
    wentThrough && textIn(reply),
    textIn(feedback) && `${status === "rejected" ? "Reason" : "Note"}: ${textIn(feedback)}`,
  ]
    .filter(Boolean)
    .join(" ");
}
