import type { Config } from "../config.js";
import type { Engine, Run } from "../engine/types.js";
import { textOf } from "../flow/expression.js";
import { walkSteps } from "../flow/steps.js";
import type { FlowDefinition } from "../flow/types.js";
import { isObject, type Json } from "../json.js";
import type { Reader } from "../store/types.js";
import { humanize } from "../text/humanize.js";
import { oneLine, visible } from "../text/visible.js";
import { awaited, formatFields, gapBefore, nameOn, namesOn } from "./format.js";
import { tapData } from "./taps.js";
import { historyNote, recentRuns } from "./track-record.js";
import type { Card, CardButton, TapAction, Ticket } from "./types.js";

export interface CardDeps {
  config: Config;
  reader: Reader;
  engine: Engine;
}

export interface CardOptions {
  /** False leaves out the requester's other requests, which are for approvers alone. */
  history?: boolean;
}

/** The one card. Nothing on it depends on the time of asking, so an unchanged ticket needs no update. */
export async function cardOf(
  { config, reader, engine }: CardDeps,
  ticket: Ticket,
  { history = true }: CardOptions = {},
): Promise<Card> {
  const flow = await engine.definition(ticket.definition);
  const root = ticket.status === "open" ? undefined : await reader.runs.get(ticket.rootId);
  const recent =
    history && ticket.kind === "approval" && ticket.status === "open"
      ? await recentRuns(reader, engine, ticket)
      : [];
  const fields = flow.inputs ?? {};
  const editable = ticket.editable ?? {};
  return {
    ticketId: ticket.id,
    runId: ticket.rootId,
    revision: ticket.revision,
    kind: ticket.kind,
    status: ticket.status,
    title: oneLine(ticket.title),
    requester: nameOn(ticket, ticket.requester),
    prompt: ticket.prompt && visible(ticket.prompt),
    fields: [
      ...formatFields(ticket.values, fields, config.timeZone, ticket.original),
      ...proposal(ticket, config),
    ],
    thread: threadOf(ticket, config.timeZone),
    notes: [...notesOf(ticket, flow), ...historyNote(recent, flow)],
    expiresAt: ticket.status === "open" ? ticket.expiresAt : undefined,
    verdict: verdictOf(ticket, root),
    buttons: ticket.status === "open" ? buttonsOf(ticket) : [],
    form: {
      editable,
      fields: Object.fromEntries(Object.keys(editable).map((name) => [name, fields[name] ?? {}])),
      values: ticket.values,
      choices: ticket.choices,
      schema: ticket.schema,
      payload: ticket.payload,
    },
    attachments: ticket.attachments ?? [],
    link: config.publicUrl && `${config.publicUrl}/requests/${ticket.id}`,
  };
}

/** A plain Approve signs a confirmation's proposed payload too, so the card shows it. */
function proposal({ payload, status }: Ticket, { timeZone }: Config): Card["fields"] {
  if (payload === undefined || status !== "open") return [];
  const fields = formatFields(isObject(payload) ? payload : { answer: payload }, undefined, timeZone);
  return fields.map((field) => ({
    ...field,
    name: `payload.${field.name}`,
    label: `${field.label} (proposed)`,
  }));
}

export function button(
  ticket: Ticket,
  label: string,
  action: TapAction,
  more: { style?: CardButton["style"]; choice?: number } = {},
): CardButton {
  const data = tapData({ action, ticketId: ticket.id, revision: ticket.revision, choice: more.choice });
  return { label, action, data, style: more.style };
}

function buttonsOf(ticket: Ticket): CardButton[] {
  if (ticket.choices) {
    return ticket.choices.map(({ id, label }, choice) =>
      button(ticket, oneLine(label ?? humanize(id)), "pick", { choice }),
    );
  }
  if (ticket.kind === "question" || ticket.kind === "task")
    return [button(ticket, "Answer", "answer", { style: "primary" })];
  const [yes, no] = ticket.kind === "breakpoint" ? ["Continue", "Stop"] : ["Approve", "Reject"];
  const buttons = [
    button(ticket, yes, "approve", { style: "primary" }),
    button(ticket, no, "reject", { style: "danger" }),
  ];
  if (ticket.kind === "breakpoint") return buttons;
  if (ticket.editable) buttons.push(button(ticket, "Edit", "edit"));
  if (ticket.payload !== undefined || ticket.schema)
    buttons.push(button(ticket, "Approve with values", "answer"));
  buttons.push(button(ticket, "Reject with reason", "reason"));
  if (!ticket.waitingOn.includes(ticket.requester)) buttons.push(button(ticket, "Ask a question", "ask"));
  return buttons;
}

function answerText(answer: Json | undefined, timeZone: string): string | undefined {
  if (!isObject(answer)) return answer === undefined ? undefined : textOf(answer);
  return formatFields(answer, undefined, timeZone)
    .map(({ label, value }) => `${label}:${gapBefore(value)}${value}`)
    .join("\n");
}

function threadOf(ticket: Ticket, timeZone: string): Card["thread"] {
  const { settlement, withdrawn } = ticket;

  const said = [
    ...ticket.timeline.flatMap((moment) => ("text" in moment ? [moment] : [])),
    ...ticket.votes.map(({ by, reason }) => ({ by, text: reason })),
    { by: settlement?.by, text: settlement?.outcome === "approved" ? undefined : settlement?.reason },
    {
      by: settlement?.by,
      text: ticket.choices ? undefined : answerText(settlement?.answer, timeZone),
    },
    { by: withdrawn?.by, text: withdrawn?.reason },
  ];
  return said.flatMap(({ by, text }) =>
    by && text ? [{ by: nameOn(ticket, by), text: visible(text) }] : [],
  );
}

function voterOf(ticket: Ticket, { by, seat }: Ticket["votes"][number]): string {
  return by === seat ? nameOn(ticket, by) : `${nameOn(ticket, by)} (for ${nameOn(ticket, seat)})`;
}

function waitingNote(ticket: Ticket, reader?: string): string {
  return `${ticket.escalated ? "Escalated: waiting" : "Waiting"} for ${awaited(ticket, reader)}`;
}

/** The card in a place that only `reader` sees. It is not made anew, which would read the history for each copy. */
export function addressedTo(reader: string | undefined, ticket: Ticket, card: Card): Card {
  const shared = waitingNote(ticket);
  return { ...card, notes: card.notes.map((note) => (note === shared ? waitingNote(ticket, reader) : note)) };
}

function notesOf(ticket: Ticket, flow: FlowDefinition): string[] {
  const open = ticket.status === "open";
  const editors = [
    ...new Set(ticket.timeline.flatMap((moment) => (moment.type === "edited" ? moment.by : []))),
  ];
  const stage = [...walkSteps(flow.steps)].filter((step) => "approval" in step)[(ticket.stage ?? 0) - 1];
  const voters = ticket.votes.map((vote) => voterOf(ticket, vote)).join(", ");
  return [
    stage && `Stage: ${humanize(stage.id)}`,
    ticket.approvedRun?.length && `Approved earlier by ${namesOn(ticket, ticket.approvedRun)}`,
    editors.length > 0 && `Edited by ${namesOn(ticket, editors)}`,
    open &&
      ticket.needed > 1 &&
      `Approvals: ${ticket.votes.length} of ${ticket.needed}${voters && ` (${voters})`}`,
    open && waitingNote(ticket),
    ...Object.entries((open && ticket.covers) || {}).map(
      ([standIn, seat]) => `${nameOn(ticket, standIn)} stands in for ${nameOn(ticket, seat)}`,
    ),
  ].filter((note) => typeof note === "string");
}

const AFTERWARDS: Partial<Record<Run["status"], string>> = {
  failed: "The request then failed",
  rejected: "The request was rejected later",
  expired: "The request expired later",
  cancelled: "The request was withdrawn later",
};

function verdictOf(ticket: Ticket, root: Run | undefined): Card["verdict"] {
  const { settlement, withdrawn } = ticket;
  const by = nameOn(ticket, settlement?.by ?? "");
  const then = (text: string): Card["verdict"] => {
    const afterwards = root && AFTERWARDS[root.status];
    if (!afterwards || (ticket.status === "answered" && root.status !== "failed"))
      return { tone: "good", text };
    return { tone: root.status === "failed" ? "bad" : "neutral", text: `${text}. ${afterwards}.` };
  };
  switch (ticket.status) {
    case "open":
      return undefined;
    case "approved": {
      const voters = ticket.votes.map((vote) => voterOf(ticket, vote)).join(" and ");
      return then(`${ticket.kind === "breakpoint" ? "Continued" : "Approved"} by ${voters}`);
    }
    case "answered": {
      const choice = ticket.choices?.find(({ id }) => id === settlement?.answer);
      return then(
        choice ? `${by} chose "${oneLine(choice.label ?? humanize(choice.id))}"` : `Answered by ${by}`,
      );
    }
    case "rejected":
      return { tone: "bad", text: `Rejected by ${by}` };
    case "expired":
      return { tone: "neutral", text: "Expired: nobody decided in time" };
    case "failed":
      return { tone: "bad", text: "Closed: too few people are left who can decide it" };
    case "cancelled":
      return {
        tone: "neutral",
        text: withdrawn?.by ? `Withdrawn by ${nameOn(ticket, withdrawn.by)}` : "Withdrawn: no longer needed",
      };
  }
}

/** The whole card as plain text, for one that a channel had to cut. */
export function cardAsText(card: Card): string {
  const fields = card.fields.map(
    ({ label, value, was }) => `${label}:\n${value}${was ? `\n(was: ${was})` : ""}`,
  );
  const thread = card.thread.map(({ by, text }) => `${by} wrote:\n${text}`);
  return `${[card.title, `From ${card.requester}`, card.prompt, ...fields, ...thread].filter(Boolean).join("\n\n")}\n`;
}
