import type { RunView } from "../engine/types.js";
import { humanize } from "../text/humanize.js";
import { nameOn, namesOn } from "./format.js";
import type { Ticket } from "./types.js";

const sentence = (text: string): string => (/[.!?]$/.test(text.trim()) ? text.trim() : `${text.trim()}.`);

/** How a request ended, in plain words for its requester. `tickets` are those of the run's root. */
export function describeEnding(run: RunView, tickets: Ticket[]): string {
  const request = `Your request (${humanize(run.flow).toLowerCase()})`;
  const last = (status: string): Ticket | undefined => tickets.findLast((ticket) => ticket.status === status);
  const reason = run.reason ? ` Reason: ${sentence(run.reason)}` : "";
  const approved = tickets.filter((ticket) => ticket.kind === "approval" && ticket.status === "approved");
  const approvers = [...new Set(approved.flatMap((ticket) => ticket.settlement?.approvers ?? []))];
  const by = namesOn({ names: Object.assign({}, ...approved.map((ticket) => ticket.names)) }, approvers);
  switch (run.status) {
    case "completed":
      return (
        run.reply ??
        (approved.length > 0 ? `${request} was approved by ${by}, and is done.` : `${request} is done.`)
      );
    case "rejected": {
      const ticket = last("rejected") ?? last("answered");
      const who = ticket?.settlement?.by ? ` by ${nameOn(ticket, ticket.settlement.by)}` : "";
      return `${request} was rejected${who}.${reason}`;
    }
    case "expired":
      return `${request} expired, because nobody decided it in time. You can send it again.`;
    case "cancelled": {
      const doubt = Object.values(run.steps).find((step) => step.error?.code === "in_doubt")?.error;
      return `${request} was cancelled.${reason}${doubt ? ` ${doubt.message}` : ""}`;
    }
    case "failed":
      return `${request} ${approved.length > 0 ? `was approved by ${by}, but then failed` : "failed"}: ${sentence(run.error?.message ?? "")}`;
    default:
      return `${request} is still under way.`;
  }
}
