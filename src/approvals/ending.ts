import type { RunStatus, RunView } from "../engine/types.js";
import { humanize } from "../text/humanize.js";
import { nameOn, namesOn } from "./format.js";
import type { Ticket } from "./types.js";

const sentence = (text: string): string => (/[.!?]$/.test(text.trim()) ? text.trim() : `${text.trim()}.`);

/**
 * The rejection or expiry that a completed run carried on from, by `on_reject: continue`, if that was
 * the last word on it. A gate in a loop that passed some of its items is not one.
 */
function lastRefusal(runId: string, status: RunStatus, tickets: Ticket[]): Ticket | undefined {
  if (status !== "completed") return undefined;
  const gates = tickets.filter((ticket) => ticket.kind === "approval" && ticket.status !== "cancelled");
  const last = gates.at(-1);
  if (last?.runId !== runId || last.status === "approved" || last.status === "failed") return undefined;
  const place = ({ step }: Ticket): string => step.replace(/\[\d+\]/g, "");
  return gates.some((gate) => gate.status === "approved" && place(gate) === place(last)) ? undefined : last;
}

/** What became of a request whose run has this status. */
export function outcomeOf(runId: string, status: RunStatus, tickets: Ticket[]): RunStatus {
  return (lastRefusal(runId, status, tickets)?.status as RunStatus | undefined) ?? status;
}

/** How a request ended, in plain words for its requester. `tickets` are those of the run's root. */
export function describeEnding(run: RunView, tickets: Ticket[]): string {
  const refusal = lastRefusal(run.runId, run.status, tickets);
  if (refusal) {
    const ending = {
      ...run,
      status: refusal.status as RunStatus,
      reason: refusal.settlement?.reason ?? null,
    };
    return [describeEnding(ending, tickets), run.reply].filter(Boolean).join(" ");
  }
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
      return `${request} was withdrawn.${reason}${doubt ? ` ${doubt.message}` : ""}`;
    }
    case "failed":
      return `${request} ${approved.length > 0 ? `was approved by ${by}, but then failed` : "failed"}: ${sentence(run.error?.message ?? "")}`;
    default:
      return `${request} is still under way.`;
  }
}
