import { awaited, namesOn } from "../../approvals/format.js";
import { ANYONE } from "../../approvals/types.js";
import { get } from "../lib/api.js";
import { useLoad } from "../lib/resource.js";
import { goAs, nameOf, useSession } from "../lib/session.js";
import type { RequestStatus, RunEvent, Ticket } from "../lib/wire.js";
import { Button } from "../ui/button.js";
import { asObject } from "../ui/controls.js";
import type { Tone } from "../ui/states.js";

const POLL_MS = 3000;

export interface Progress extends RequestStatus {
  /** Every ticket of the request, oldest first. */
  tickets: Ticket[];
  /** While the run goes on by itself: the last thing that it told the requester. */
  news?: string;
}

/** Follows the whole request behind a ticket until it is done. */
export function useProgress(ticketId: string) {
  const load = async (): Promise<Progress> => {
    const status = await get<RequestStatus>(`/status/${ticketId}`);
    const run = `/api/runs/${status.run_id}`;
    const { tickets } = await get<{ tickets: Ticket[] }>(`${run}/tickets`);
    if (status.status !== "processing") return { ...status, tickets };
    const { events } = await get<{ events: RunEvent[] }>(`${run}/events`);
    return { ...status, tickets, news: events.flatMap(newsIn).at(-1) };
  };
  return useLoad(ticketId, load, (now) => ({ live: now?.run_id, pollMs: now?.done ? 0 : POLL_MS }));
}

function newsIn(event: RunEvent): string[] {
  if (event.type !== "emitted") return [];
  const { to, message } = asObject(event.data) ?? {};
  const told = event.name === "progress" || (event.name === "notify" && to === "requester");
  return told && typeof message === "string" ? [message] : [];
}

const ENDINGS = {
  approved: ["good", "Approved"],
  rejected: ["bad", "Rejected"],
  expired: ["bad", "Expired without a decision"],
  cancelled: ["neutral", "Withdrawn"],
  failed: ["bad", "Failed"],
} as const;

/** Where a request stands, in a few words. */
export function describe({ outcome, tickets }: Progress): { tone: Tone; text: string } {
  if (outcome) {
    const [tone, word] = ENDINGS[outcome];
    const decided = tickets.filter(({ settlement }) => settlement?.outcome === outcome);
    const ids = decided.flatMap(
      ({ settlement }) => (outcome === "approved" ? settlement?.approvers : settlement?.by) ?? [],
    );
    const names = Object.assign({}, ...decided.map((ticket) => ticket.names));
    if (ids.length) return { tone, text: `${word} by ${namesOn({ names }, [...new Set(ids)])}` };
    return { tone, text: outcome === "approved" ? "Done" : word };
  }
  const open = tickets.filter((ticket) => ticket.status === "open");
  if (!open.length) return { tone: "info", text: "In progress" };
  const who = open.map((ticket) =>
    ticket.can_decide ? "you" : awaited({ ...ticket, waitingOn: ticket.waiting_on }),
  );
  return { tone: "waiting", text: `Waiting for ${namesOn({ names: {} }, [...new Set(who)])}` };
}

/** In local mode, the way to the inbox of somebody whom these tickets wait for. */
export function ReviewAs({ tickets }: { tickets: Ticket[] }) {
  const { id, local } = useSession();
  const ticket = tickets.find(({ status, can_decide }) => status === "open" && !can_decide);
  if (!local || !ticket) return null;
  const voted = new Set([id, ticket.requester, ...ticket.votes.map((vote) => vote.by)]);
  const anyone = ["manager", "finance", "director", "employee"].find((role) => !voted.has(role));
  const [next] = ticket.waiting_on.flatMap((person) => (person === ANYONE ? (anyone ?? []) : person));
  if (!next) return null;
  return (
    <Button look="primary" icon="next" onClick={() => goAs(next, "/inbox")}>
      Review as {nameOf(next)}
    </Button>
  );
}
