import { outcomeOf } from "../approvals/ending.js";
import { awaited, formatFields, valuesLine } from "../approvals/format.js";
import { isRequest, listedInputs, ownRuns } from "../approvals/own-runs.js";
import type { Ticket } from "../approvals/types.js";
import type { Core } from "../core.js";
import type { Run } from "../engine/types.js";
import { humanize } from "../text/humanize.js";
import { clip } from "./fit.js";
import type { Door } from "./identity.js";

const SUMMARY_CHARS = 120;
const LATEST = 10;

/** A request in one line, for a list. `ref` is short enough to type on a phone. */
export interface RequestLine {
  run: Run;
  ref: string;
  summary: string;
  state: string;
  ticketIds: string[];
}

export function refOf(id: string): string {
  return id.slice(-6);
}

/** Whether what the person typed is this id, whole or by its reference. */
export function names(typed: string, id: string): boolean {
  const word = typed.toLowerCase().replace(/^#/, "");
  return word === id || word === refOf(id);
}

/** The person's latest requests, newest first; with `open`, only those that have not ended. */
export async function requestsOf(door: Door, requester: string, open = false): Promise<RequestLine[]> {
  const lines: RequestLine[] = [];
  for (const run of await ownRuns(door, requester, open)) {
    if (!open && lines.length === LATEST) break;
    const line = await describe(door, run);
    if (isRequest(door.flows, run, line.ticketIds.length > 0)) lines.push(line);
  }
  return lines;
}

async function describe(door: Door, run: Run): Promise<RequestLine> {
  const tickets = await door.store.read.tickets.ofRoot(run.id);
  const open = tickets.find((ticket) => ticket.status === "open");
  const telling = tickets.findLast((ticket) => ticket.kind === "approval") ?? tickets[0];
  const outcome = outcomeOf(run.id, run.status, tickets);
  const approved = telling?.status === "approved";
  const word = outcome === "cancelled" ? "withdrawn" : outcome;
  const ended = approved && outcome === "completed" ? "approved" : word;
  const state = ["waiting", "running"].includes(outcome) ? `${approved ? "approved, " : ""}under way` : ended;
  return {
    run,
    ref: refOf(run.id),
    summary: telling
      ? await summarize(door, telling)
      : [humanize(run.flow), await inputsLine(door, run)].filter(Boolean).join(": "),
    state: open ? `waiting for ${awaited(open)}` : state,
    ticketIds: tickets.map((ticket) => ticket.id),
  };
}

export async function summarize(door: Door, ticket: Ticket): Promise<string> {
  const { title, fields } = await door.approvals.card(ticket);
  return shorten([title, valuesLine(fields, ticket.values)].filter(Boolean).join(": "));
}

/** The inputs that have a value, as a card shows them. */
export async function inputsLine({ engine, config }: Core, run: Run): Promise<string | undefined> {
  const [inputs, flow] = await Promise.all([listedInputs(engine, run), engine.definition(run.definition)]);
  return inputs && shorten(valuesLine(formatFields(inputs, flow.inputs, config.timeZone), inputs));
}

function shorten(text: string): string {
  return clip(text, SUMMARY_CHARS).replace(/\s+/g, " ");
}
