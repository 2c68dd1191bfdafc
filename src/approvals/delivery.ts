import type { Base } from "../core.js";
import type { Run } from "../engine/types.js";
import { messageOf } from "../errors.js";
import { digest } from "../json.js";
import type { People } from "../people/types.js";
import { addressedTo, button, type CardOptions, cardAsText } from "./card.js";
import { ADOPTED, removeCopy, type StoredCopy, saveCopy, soleReader } from "./copies.js";
import type { Notices } from "./notices.js";
import type { CardOutbox } from "./outbox.js";
import { allowsRequester } from "./policy.js";
import { hasLeft, planCopies } from "./recipients.js";
import { type Card, type Channel, type Posted, type Ticket, Undeliverable } from "./types.js";

export interface DeliveryDeps extends Base {
  people: People;
  outbox: CardOutbox;
  notices: Notices;
  card(ticket: Ticket, options?: CardOptions): Promise<Card>;
}

/**
 * Makes one channel agree with the ticket as it is now. It works from state and not from a list
 * of changes, so it can be run again after any fault, and a late run never shows an old card.
 */
export async function deliver(deps: DeliveryDeps, channel: Channel, ticketId: string): Promise<void> {
  const { read } = deps.store;
  const ticket = await read.tickets.get(ticketId);
  const run = ticket && (await read.runs.get(ticket.rootId));
  if (!ticket || !run) return;
  const { kept, missing, needless } = await planCopies(deps, channel, ticket, run);
  if (needless.length > 0) {
    await deps.store.transaction(async (tx) => {
      for (const copy of needless) await removeCopy(tx, copy);
    });
  }
  const copies = [...kept, ...missing];
  if (copies.length === 0) return;
  const card = await deps.card(ticket);
  // One chat's trouble holds up no other copy.
  const results = await Promise.allSettled(
    copies.map((copy) => bringUpToDate(deps, channel, ticket, run, card, copy)),
  );
  for (const result of results) if (result.status === "rejected") throw result.reason;
}

/** The requester gets a copy only to answer a question on it, perhaps in a chat that others read. */
async function cardFor(deps: DeliveryDeps, copy: StoredCopy, ticket: Ticket, card: Card): Promise<Card> {
  if (hasLeft(deps.people, copy.person, ticket))
    return { ...(await deps.card(ticket, { history: false })), thread: [] };
  if (copy.person !== ticket.requester || ticket.status !== "open") return card;
  const own = await deps.card(ticket, { history: false });
  if (allowsRequester(ticket)) return own;
  return { ...own, buttons: [button(ticket, "Reply", "ask", { style: "primary" })] };
}

async function bringUpToDate(
  deps: DeliveryDeps,
  channel: Channel,
  ticket: Ticket,
  run: Run,
  shared: Card,
  given: StoredCopy,
): Promise<void> {
  const { store, log } = deps;
  const open = ticket.status === "open";
  let copy = given;
  const save = (change: Partial<StoredCopy>): Promise<void> => {
    copy = { ...copy, ...change };
    return store.transaction((tx) => saveCopy(tx, copy, open));
  };
  if (!copy.posted && !open) return save({});
  if (copy.refused && copy.posted) return;

  const reader = soleReader(copy, deps.people.directory());
  const card = addressedTo(reader, ticket, await cardFor(deps, copy, ticket, shared));
  const shown = digest(card);
  try {
    // Stored first, so that a tap on a card that was posted just before a crash is known to be expected.
    if (!copy.posted) await save({});
    if (copy.digest !== shown) {
      const sent = copy.posted
        ? { posted: copy.posted, ...(await channel.updateCard(copy.posted, card)) }
        : await channel.sendCard(copy.place, card);
      await save({ ...sent, digest: shown, error: undefined, refused: undefined });
    }
    if (open && !copy.slot.startsWith(ADOPTED))
      await sendBeside(deps, channel, ticket, card, copy, (name) =>
        save({ beside: [...(copy.beside ?? []), name] }),
      );
  } catch (err) {
    const error = messageOf(err);
    if (!(err instanceof Undeliverable)) {
      if (copy.error !== error) await save({ error });
      throw err;
    }
    // A further try that failed too. Everybody has been told.
    if (copy.refused) return save({ error });
    log.warn(
      { ticket: ticket.id, channel: channel.name, person: copy.person },
      `A card cannot be delivered: ${error}`,
    );
    await store.transaction(async (tx) => {
      await saveCopy(tx, { ...copy, error, refused: true }, open);
      if (copy.posted) return;
      // Another route may now be called for, on this channel or the other.
      await deps.outbox.refresh(tx, ticket.id);
      await deps.notices.undelivered(tx, ticket, run, copy);
    });
  }
}

/** Receipts, and the whole text of a card that was cut. */
async function sendBeside(
  deps: DeliveryDeps,
  channel: Channel,
  ticket: Ticket,
  card: Card,
  copy: StoredCopy,
  sent: (name: string) => Promise<void>,
): Promise<void> {
  const whole = cardAsText(card);
  const names = [
    ...(copy.cut ? [`whole:${digest(whole).slice(0, 8)}`] : []),
    ...(copy.person === ticket.requester ? [] : card.attachments.map(({ id }) => id)),
  ];
  for (const name of names.filter((n) => !copy.beside?.includes(n))) {
    const file = name.startsWith("whole:")
      ? { name: "request.txt", type: "text/plain", bytes: Buffer.from(whole) }
      : await deps.store.read.files.get(name);
    try {
      if (file) await channel.sendFile(copy.posted as Posted, file);
    } catch (err) {
      if (!(err instanceof Undeliverable)) throw err;
      const text = `${file?.name} could not be sent here (${err.message}). Read it in the web inbox before you decide.`;
      await channel.sendText(copy.posted as Posted, text, copy.posted?.message);
    }
    await sent(name);
  }
}
