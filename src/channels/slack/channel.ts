import { type Channel, type Posted, Undeliverable } from "../../approvals/types.js";
import type { Base } from "../../core.js";
import type { Place } from "../../engine/types.js";
import { splitText } from "../fit.js";
import { sendInParts } from "../parts.js";
import type { SlackApi } from "./api.js";
import { type Message, renderText } from "./blocks.js";
import { renderCard } from "./card.js";
import { CLOSED_THREAD, errorCode } from "./errors.js";

export const TEXT_CHARS = 3000;

/** What goes out: cards, their updates, text and files. */
export function createChannel({ config, keyv }: Base, api: SlackApi, health: Channel["health"]): Channel {
  async function post(place: Place, message: Message, replyTo?: string): Promise<Posted> {
    const thread = place.thread ?? replyTo;
    const args = { channel: place.chat, ...message, mrkdwn: false, unfurl_links: false, unfurl_media: false };
    try {
      // A reply to a card, such as a reminder, would go unseen in a thread that nobody follows.
      const { channel = place.chat, ts = "" } = await api.call(({ chat }) =>
        replyTo && !place.thread
          ? chat.postMessage({ ...args, thread_ts: replyTo, reply_broadcast: true })
          : chat.postMessage({ ...args, thread_ts: thread }),
      );
      // Posting takes a user's id, but every later call needs the id of the direct conversation.
      return { channel: "slack", chat: channel, thread, message: ts };
    } catch (error) {
      if (!thread || !CLOSED_THREAD.has(errorCode(error) ?? "")) throw error;
      return post({ channel: "slack", chat: place.chat }, message);
    }
  }

  return {
    name: "slack",
    health,

    async approvalsChat() {
      const chat = config.slack?.channelId;
      return chat ? { channel: "slack", chat } : undefined;
    },

    async sendCard(place, card) {
      const { message, cut } = renderCard(card);
      return { posted: await post(place, message), cut };
    },

    async updateCard({ chat, message: ts }, card) {
      const { message, cut } = renderCard(card);
      await api.call((client) => client.chat.update({ channel: chat, ts, ...message, parse: "none" }));
      return { cut };
    },

    async sendText(place, text, replyTo) {
      const parts = splitText(text, TEXT_CHARS).filter((part) => part.trim());
      await sendInParts(keyv, place, parts, (part) =>
        post(place, renderText(part, config.publicUrl), replyTo),
      );
    },

    async sendFile({ chat, thread, message }, { name, bytes }) {
      const upload = {
        channel_id: chat,
        thread_ts: thread ?? message,
        filename: name.toWellFormed(),
        file: bytes,
      };
      await api
        .call((client) => client.filesUploadV2(upload))
        .catch((error) => {
          // The card has arrived, so its reader must hear now that something is missing from it.
          throw errorCode(error) === "missing_scope"
            ? new Undeliverable("the app may not upload files")
            : error;
        });
    },
  };
}
