import { digest } from "../json.js";
import { SYSTEM, TICKET_JOB } from "./desk.js";
import { lacksDirectory, rosterOf } from "./policy.js";
import { changeTicket, type TicketDeps } from "./tickets.js";
import type { Ticket } from "./types.js";

// What moves an open ticket on with nobody acting on it: its timers, and changes of staff.

export const REVIEW_JOB = "review";
const REVIEW_PAGE = 200;

/** Queues a review of the open tickets, unless the directory is the one that they were last checked against. */
export function reviewIfChanged({ store, people }: TicketDeps): Promise<void> {
  const current = digest(people.directory()?.people ?? null);
  return store.transaction(async (tx) => {
    await tx.lock(REVIEW_JOB);
    if ((await tx.records.get(REVIEW_JOB, "directory")) === current) return;
    await tx.records.put(REVIEW_JOB, "directory", current);
    await tx.jobs.add({ kind: REVIEW_JOB, payload: {} });
  });
}

export function handleTicketJobs(deps: TicketDeps): void {
  const { store, desk, notices } = deps;

  store.handle<string>(TICKET_JOB, async (ticketId) => {
    await changeTicket(deps, ticketId, SYSTEM, ({ session, live, ticket, company }) => async () => {
      if (ticket.status !== "open") return;
      const { now } = session.world;
      const escalating = (ticket.escalateAt ?? Infinity) <= now;
      if (escalating) desk.escalate(session, ticket);
      if ((ticket.remindAt ?? Infinity) <= now) {
        ticket.timeline.push({ type: "reminded", at: now });
        // Each gap is twice the last, so a week's wait is a handful of nudges and not forty.
        ticket.remindAt =
          now + (ticket.remindMs ?? 0) * 2 ** ticket.timeline.filter((m) => m.type === "reminded").length;
        await notices.remind(session.tx, ticket);
      }
      await desk.recount(session, live, ticket, company);
      if (escalating) await notices.moved(session.tx, ticket, live.run);
    });
  });

  store.handle<{ after?: string }>(
    REVIEW_JOB,
    async ({ after }) => {
      const page = await store.read.tickets.list({ status: "open", after, limit: REVIEW_PAGE });
      const company = await desk.company(store.read);
      const isCurrent = (ticket: Ticket): boolean => {
        if (lacksDirectory(ticket, company)) return true;
        const { waitingOn, needed, votes, problem } = rosterOf(ticket, company);
        return (
          !problem &&
          needed === ticket.needed &&
          votes.length === ticket.votes.length &&
          waitingOn.join() === ticket.waitingOn.join()
        );
      };
      for (const { id } of page.items.filter((ticket) => !isCurrent(ticket))) {
        await changeTicket(deps, id, SYSTEM, (held) => async () => {
          if (held.ticket.status !== "open") return;
          const before = held.ticket.waitingOn.join();
          await desk.recount(held.session, held.live, held.ticket, held.company);
          if (held.ticket.waitingOn.join() !== before)
            await notices.moved(held.session.tx, held.ticket, held.live.run);
        });
      }
      if (page.next)
        await store.transaction((tx) => tx.jobs.add({ kind: REVIEW_JOB, payload: { after: page.next } }));
    },
    { concurrency: 1 },
  );
}
