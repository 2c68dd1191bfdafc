import { inSentence, valuesLine } from "../../../approvals/format.js";
import type { CardField } from "../../../approvals/types.js";
import type { FlowDefinition } from "../../../flow/types.js";
import { isObject, type Json, type JsonObject } from "../../../json.js";
import { humanize } from "../../../text/humanize.js";
import { exampleOf, type FlowTool, label, listValues } from "./draft.js";

export type FieldsOf = (tool: string | undefined, values: Json | undefined) => CardField[];

const textIn = (value: Json | undefined): string =>
  typeof value === "string" ? value : isObject(value) ? textIn(value.message) : "";
const valuesIn = (value: Json | undefined): string => (isObject(value) ? listValues(value) : "");

function bracketed(tool: string | undefined, values: Json | undefined, fieldsOf: FieldsOf): string {
  const line = isObject(values) ? valuesLine(fieldsOf(tool, values), values) : "";
  return line && ` (${line})`;
}

/** A flow's first phrase, filled from its inputs' examples. */
export function examplePhrase({
  phrases,
  inputs = {},
}: Pick<FlowDefinition, "phrases" | "inputs">): string | undefined {
  return phrases?.[0]?.replace(/\{(\w+)\}/g, (_, field: string) => {
    const example = exampleOf(inputs[field]);
    const dollars = inputs[field]?.format === "money" && inputs.currency?.default === "USD";
    return example === undefined ? `[${label(field)}]` : `${dollars ? "$" : ""}${example}`;
  });
}

export function help(tools: FlowTool[], understood: boolean): string {
  if (tools.length === 0) {
    return "No model key is set, and there is no flow here that I can match by its phrases. Set GOOGLE_API_KEY to use a model.";
  }
  const lines = tools.map(({ name, description, flow }) => {
    const example = examplePhrase(flow) ?? label(name);
    return `- "${example}"${description ? `: ${description.split("\n")[0]}` : ""}`;
  });
  return [
    `${understood ? "" : "I did not recognise a request in that. "}Here is what I can do:`,
    ...lines,
    '- "status": List your open requests.',
    '- "cancel": Withdraw one of them.',
  ].join("\n");
}

export function listRequests(requests: JsonObject[], fieldsOf: FieldsOf): string {
  return requests
    .map(({ flow, inputs, waiting_for: who, ticketId }, index) => {
      const what = humanize(textIn(flow)) + bracketed(textIn(flow), inputs, fieldsOf);
      const state = ticketId ? `waiting for ${textIn(who)}. Ticket: ${textIn(ticketId)}` : "under way.";
      return `${index + 1}. ${what} is ${state}`;
    })
    .join("\n");
}

function headline(what: string, response: JsonObject): string {
  const { status, ticketId, duplicate, waiting_for: who, decided_by: deciders, error } = response;
  const by = deciders ? ` by ${textIn(deciders)}` : "";
  switch (status) {
    case "pending":
      if (!ticketId) return `${what} is under way. I will tell you the outcome.`;
      return duplicate
        ? `You already have this request open, as ticket ${textIn(ticketId)}. To ask a second time, say "send it anyway".`
        : `${what} needs approval and is waiting for ${textIn(who) || "an approver"}. I will tell you the outcome. Ticket: ${textIn(ticketId)}`;
    case "approved":
      return `${what} was approved${by}.`;
    case "rejected":
      return `${what} was rejected${by}.`;
    case "expired":
      return `${what} expired before anyone decided.`;
    case "cancelled":
      return `${what} was withdrawn.`;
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
export function describeResponse(
  tool: string | undefined,
  inputs: JsonObject,
  response: JsonObject,
  fieldsOf: FieldsOf,
): string {
  const { approver_feedback: feedback, edits, reply, status } = response;
  const edited = isObject(edits) ? edits : {};
  const values = { ...inputs, ...edited };
  const changes = fieldsOf(tool, values)
    .filter(({ name }) => Object.hasOwn(edited, name))
    .map((field) => `${field.label} to ${inSentence(field.value)}`);
  const wentThrough = status === "approved" || status === "completed" || status === undefined;
  // A refusal may come days later, and has no reply to say which request it was.
  const which = wentThrough || status === "pending" ? "" : bracketed(tool, values, fieldsOf);
  return [
    headline(
      tool ? `Your ${label(tool).replace(/^request /, "")} request${which}` : "Your request",
      response,
    ),
    changes.length > 0 && `The approver changed ${changes.join(" and ")}.`,
    wentThrough && textIn(reply),
    textIn(feedback) && `${status === "rejected" ? "Reason" : "Note"}: ${textIn(feedback)}`,
  ]
    .filter(Boolean)
    .join(" ");
}
