import type { Base } from "../core.js";
import type { Place } from "../engine/types.js";
import { newId } from "../ids.js";
import type { ChatChannel } from "../people/types.js";
import type { Tx } from "../store/types.js";
import { ADOPTED, copiesOf, type StoredCopy, samePlace, saveCopy, undeliveredCopies } from "./copies.js";
import { type Channel, type Outbox, Undeliverable } from "./types.js";

interface Message {
  place: Place;
  text: string;
  replyTo?: string;
}

export interface CardOutbox extends Outbox {
  /** Brings the ticket's copies up to date on every channel, and sends those that are missing. */
  refresh(tx: Tx, ticketId: string): Promise<void>;
  addCopy(tx: Tx, copy: StoredCopy): Promise<void>;
  /** Names what `refresh` leads to. It comes later, because a card is made from the whole engine. */
  deliverWith(deliver: (channel: Channel, ticketId: string) => Promise<void>): void;
}

/** Each channel has kinds of job of its own, so one that hangs takes no worker from another. */
export function createOutbox({ store, log }: Base): CardOutbox {
  const channels = new Map<ChatChannel, Channel>();
  let deliver: Parameters<CardOutbox["deliverWith"]>[0];

  const outbox: CardOutbox = {
    channels: () => [...channels.values()],
    copies: (ticketId) => copiesOf(store.read, ticketId),
    undelivered: () => undeliveredCopies(store.read),

    async retry(place) {
      const all = await undeliveredCopies(store.read);
      const due = all.filter((copy) => copy.refused && (!place || samePlace(copy.place, place)));
      if (due.length === 0) return;
      await store.transaction(async (tx) => {
        for (const { ticketId } of due) await outbox.refresh(tx, ticketId);
      });
    },

    deliverWith(given) {
      deliver = given;
    },

    connect(channel) {
      channels.set(channel.name, channel);
      store.handle<string>(`card_${channel.name}`, (ticketId) => deliver(channel, ticketId));
      store.handle<Message>(`say_${channel.name}`, async ({ place, text, replyTo }) => {
        try {
          await channel.sendText(place, text, replyTo);
        } catch (err) {
          if (!(err instanceof Undeliverable)) throw err;
          log.warn(
            { channel: channel.name, chat: place.chat },
            `A message cannot be delivered: ${err.message}`,
          );
        }
      });
    },

    say: (tx, { replyTo: asked, ...place }, text, replyTo = asked) =>
      tx.jobs.add<Message>({
        kind: `say_${place.channel}`,
        lane: `say:${place.channel}:${place.chat}`,
        payload: { place, text, replyTo },
      }),

    async refresh(tx, ticketId) {
      for (const name of channels.keys()) {
        const key = `card:${name}:${ticketId}`;
        await tx.jobs.add({ kind: `card_${name}`, key, lane: key, payload: ticketId });
      }
    },

    async addCopy(tx, copy) {
      await saveCopy(tx, copy);
      await outbox.refresh(tx, copy.ticketId);
    },

    adopt(ticketId, posted) {
      const { message, ...place } = posted;
      return store.transaction((tx) =>
        outbox.addCopy(tx, { ticketId, slot: `${ADOPTED}${place.chat}:${message}`, place, posted }),
      );
    },

    resend: (ticketId, place, person) =>
      store.transaction((tx) => outbox.addCopy(tx, { ticketId, slot: newId("again"), place, person })),
  };
  return outbox;
}
