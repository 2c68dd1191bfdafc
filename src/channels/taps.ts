import { requesterOf } from "../approvals/policy.js";
import { parseTap } from "../approvals/taps.js";
import type { Decision, Tap, Ticket } from "../approvals/types.js";
import { CountersignError } from "../errors.js";
import type { Actor } from "../people/types.js";
import { formFor, readForm } from "./forms.js";
import { type Door, guest, identifyFor, isRefusal } from "./identity.js";
import type { Form, FormRef, IncomingTap, Reply, Sender, TapReply } from "./types.js";

/** What was typed: by entry name, or a way to work that out from the form. */
export type Typed = Record<string, string> | ((form: Form) => Record<string, string>);

/** Decides, or gives the form that the button stands for. Handling a tap twice changes nothing. */
export function handleTap(door: Door, incoming: IncomingTap): Promise<TapReply> {
  return orRefusal(async () => {
    const tap = parseTap(incoming.data);
    const ticket = tap && (await door.store.read.tickets.get(tap.ticketId));
    if (!tap || !ticket) {
      await door.approvals.refused(undefined, guest(door, incoming.from), "unknown_ticket");
      return { type: "refused", text: "This button belongs to no request that I know of." };
    }
    const actor = await identifyFor(door, incoming.from, ticket.id);
    if (!(await isOwnCard(door, ticket, incoming))) {
      await door.approvals.refused(ticket.id, actor, "wrong_card");
      const pending = `${door.platform.commandPrefix}pending`;
      return { type: "refused", text: `This is not that request's card. Send ${pending} to get it.` };
    }
    const decision = decisionOf(tap, ticket);
    if (decision) return decide(door, ticket, { ...decision, revision: tap.revision }, actor);
    return { type: "form", form: await openForm(door, ticket, tap, actor) };
  });
}

/** Takes what the person typed into a form that `handleTap` gave. Everything is checked afresh. */
export function submitForm(door: Door, from: Sender, ref: FormRef, typed: Typed): Promise<Reply> {
  return orRefusal(async () => {
    const actor = await identifyFor(door, from, ref.ticketId);
    const ticket = await door.approvals.visibleTicket(ref.ticketId, actor);
    const form = await openForm(door, ticket, ref, actor);
    const values = typeof typed === "function" ? typed(form) : typed;
    const read = readForm(ticket, form, values, { now: door.clock.now(), timeZone: door.config.timeZone });
    if (typeof read !== "string") return decide(door, ticket, { ...read, revision: ref.revision }, actor);

    const last = ticket.timeline.at(-1);
    const repeated = last && "text" in last && last.by === actor.id && last.text === read;
    if (!repeated) await door.approvals.comment(ticket.id, read, actor);
    const asked = "Your question has gone to the requester. The answer will show on the card.";
    return { type: "done", text: isRequester(door, ticket, actor) ? "Your reply is on the card." : asked };
  });
}

export function isRequester({ people }: Pick<Door, "people">, ticket: Ticket, actor: Actor): boolean {
  return actor.id === requesterOf(ticket, people.directory());
}

async function orRefusal<R>(work: () => Promise<R>): Promise<R | Reply> {
  try {
    return await work();
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return { type: "refused", text: error.message, fields: error.fields };
  }
}

async function isOwnCard(door: Door, ticket: Ticket, { card, buttons, from }: IncomingTap): Promise<boolean> {
  if (typeof card !== "object") return card === "inbox";
  const copies = (await door.outbox.copies(ticket.id)).filter((copy) => copy.place.channel === card.channel);
  if (copies.some(({ posted }) => posted?.chat === card.chat && posted.message === card.message)) return true;

  // A crash between posting a card and recording it leaves a real card that the outbox does not know.
  const chats = copies.flatMap(({ place, posted }) => [place.chat, posted?.chat]);
  const expected = chats.includes(card.chat) || chats.includes(from.account);
  if (!expected || !buttons?.some((data) => parseTap(data)?.ticketId === ticket.id)) return false;
  await door.outbox.adopt(ticket.id, card);
  return true;
}

function decisionOf(tap: Tap, ticket: Ticket): Decision | undefined {
  if (tap.action === "approve" || tap.action === "reject") return { decision: tap.action };
  if (tap.action !== "pick") return undefined;
  return { decision: "answer", answer: ticket.choices?.[tap.choice ?? -1]?.id ?? null };
}

/** Refuses before the person has typed anything. `decide` has the last word afterwards. */
async function openForm(door: Door, ticket: Ticket, ref: FormRef, actor: Actor): Promise<Form> {
  const { approvals } = door;
  const own = isRequester(door, ticket, actor);
  const voted = ticket.votes.some((vote) => vote.by === actor.id);
  const talking = ref.action === "ask" ? own || voted : ref.action === "reason" && voted;
  const allowed = ticket.status === "open" && (talking || approvals.canDecide(ticket, actor));
  if (!allowed || (ref.action !== "ask" && ref.revision !== ticket.revision)) {
    // No ticket has this revision, so `decide` only says what stands in the way, and audits the attempt.
    await approvals.decide(ticket.id, { decision: "edit", revision: -1 }, actor);
  }
  const form = formFor(ticket, await approvals.card(ticket), ref.action, own);
  if (form.entries.length > 0) return form;
  throw new CountersignError("invalid", "invalid_edit", "Nothing on this ticket can be edited.");
}

async function decide(door: Door, before: Ticket, decision: Decision, actor: Actor): Promise<Reply> {
  const { ticket } = await door.approvals.decide(before.id, decision, actor);
  return { type: "done", text: receipt(ticket, decision) };
}

function receipt(ticket: Ticket, { decision }: Decision): string {
  if (decision === "edit") return "Changed, and not yet approved. Check the card, then tap Approve.";
  if (decision === "reject") return "Rejected.";
  if (decision === "answer") return "Your answer is recorded.";
  if (ticket.status !== "open") return "Approved.";
  return `Your approval is recorded: ${ticket.votes.length} of ${ticket.needed} so far.`;
}
