import { digest } from "../json.js";
import { SYSTEM, TICKET_JOB } from "./desk.js";
import type { CardOutbox } from "./outbox.js";
import { lacksDirectory, rosterOf } from "./policy.js";
import { planCopies } from "./recipients.js";
import { changeTicket, type TicketDeps } from "./tickets.js";
import type { Ticket } from "./types.js";

// What moves an open ticket on with nobody acting on it: its timers, and changes of staff.

export const REVIEW_JOB = "review";
const REVIEW_PAGE = 200;

type RoutingDeps = TicketDeps & { outbox: CardOutbox };

/** Queues a review of the open tickets, unless they were last checked against these people and chats. */
export async function reviewIfChanged({ store, config, people, outbox }: RoutingDeps): Promise<void> {
  const { telegram, slack } = config;
  const chats = [telegram && [telegram.chatId ?? null], slack && [slack.channelId ?? null]];
  const current = digest([people.directory()?.people ?? null, chats]);
  await store.transaction(async (tx) => {
    await tx.lock(REVIEW_JOB);
    if ((await tx.records.get(REVIEW_JOB, "directory")) === current) return;
    await tx.records.put(REVIEW_JOB, "directory", current);
    await tx.jobs.add({ kind: REVIEW_JOB, payload: {} });
  });
  await outbox.retry();
}

/** As after an account was linked or corrected, or a chat was connected. */
async function sendMissingCards(deps: RoutingDeps, ticket: Ticket): Promise<void> {
  const { store, outbox } = deps;
  const run = outbox.channels().length > 0 && (await store.read.runs.get(ticket.rootId));
  if (!run) return;
  const plans = await Promise.all(outbox.channels().map((channel) => planCopies(deps, channel, ticket, run)));
  if (plans.some(({ missing }) => missing.length > 0))
    await store.transaction((tx) => outbox.refresh(tx, ticket.id));
}

export function handleTicketJobs(deps: RoutingDeps): void {
  const { store, desk, notices } = deps;

  store.handle<string>(TICKET_JOB, async (ticketId) => {
    await changeTicket(deps, ticketId, SYSTEM, ({ session, live, ticket, company }) => async () => {
      if (ticket.status !== "open") return;
      const { now } = session.world;
      const escalating = (ticket.escalateAt ?? Infinity) <= now;
      if (escalating) desk.escalate(session, ticket);
      const reminding = (ticket.remindAt ?? Infinity) <= now;
      if (reminding) {
        ticket.timeline.push({ type: "reminded", at: now });
        // Each gap is twice the last, so a week's wait is a handful of nudges and not forty.
        ticket.remindAt =
          now + (ticket.remindMs ?? 0) * 2 ** ticket.timeline.filter((m) => m.type === "reminded").length;
      }
      await desk.recount(session, live, ticket, company);
      if (reminding && ticket.status === "open") await notices.remind(session.tx, ticket);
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
        const { waitingOn, covers, needed, votes, problem } = rosterOf(ticket, company);
        return (
          !problem &&
          needed === ticket.needed &&
          votes.length === ticket.votes.length &&
          waitingOn.join() === ticket.waitingOn.join() &&
          JSON.stringify(covers) === JSON.stringify(ticket.covers)
        );
      };
      for (const ticket of page.items) {
        if (isCurrent(ticket)) {
          await sendMissingCards(deps, ticket);
          continue;
        }
        await changeTicket(deps, ticket.id, SYSTEM, (held) => async () => {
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
