import { type Api, InputFile } from "grammy";
import type { Message } from "grammy/types";
import { type Channel, type Posted, Undeliverable } from "../../approvals/types.js";
import type { Base } from "../../core.js";
import type { Place } from "../../engine/types.js";
import { RetryLater } from "../../store/types.js";
import { clip } from "../fit.js";
import { sendInParts } from "../parts.js";
import { isFinal, TelegramError } from "./api.js";
import type { Chats } from "./chats.js";
import { MESSAGE_CHARS, plainMessages } from "./markup.js";
import { createPacer } from "./pace.js";
import { type RenderedCard, renderCard } from "./render.js";

const NO_PREVIEW = { link_preview_options: { is_disabled: true } } as const;
const HTML = { parse_mode: "HTML", ...NO_PREVIEW } as const;
/** A text that needs more messages than this goes as a file. */
const MOST_PARTS = 5;

type Placing = Pick<NonNullable<Parameters<Api["sendMessage"]>[2]>, "message_thread_id" | "reply_parameters">;

export interface Sending extends Pick<Channel, "sendCard" | "updateCard" | "sendText" | "sendFile"> {
  /** A message that opens the reply box. */
  sendPrompt(place: Place, html: string, replyTo?: string): Promise<Posted>;
}

export function cardOptions({ keyboard }: RenderedCard) {
  return { ...HTML, reply_markup: { inline_keyboard: keyboard } };
}

export function createSending({ clock, config, keyv }: Base, api: Api, chats: Chats): Sending {
  const pacer = createPacer(clock);

  async function paced<T>(chat: string, kind: "send" | "edit", call: () => Promise<T>): Promise<T> {
    await pacer.turn(chat, kind);
    try {
      return await call();
    } catch (error) {
      if (!(error instanceof TelegramError)) throw error;
      const { retry_after = 5, migrate_to_chat_id } = error.parameters;
      if (migrate_to_chat_id) await chats.moved(chat, String(migrate_to_chat_id));
      if (error.status !== 429) throw error;
      pacer.pause(chat, retry_after * 1000);
      throw new RetryLater(retry_after * 1000, error.message);
    }
  }

  async function send(
    place: Place,
    replyTo: string | undefined,
    call: (chat: string, placing: Placing) => Promise<Message>,
  ): Promise<Posted> {
    const chat = await chats.current(place.chat);
    // Message ids begin again in a supergroup.
    const answered = chat === place.chat && Number(replyTo);
    const placing: Placing = {
      message_thread_id: Number(place.thread) || undefined,
      reply_parameters: answered ? { message_id: answered, allow_sending_without_reply: true } : undefined,
    };
    try {
      const sent = await paced(chat, "send", () => call(chat, placing));
      return { channel: "telegram", chat, thread: place.thread, message: String(sent.message_id) };
    } catch (error) {
      if (!isFinal(error)) throw error;
      const movedTo = error.parameters.migrate_to_chat_id;
      if (movedTo && String(movedTo) !== chat)
        return send({ ...place, chat: String(movedTo) }, undefined, call);
      const topicGone = place.thread && /thread not found|TOPIC_(CLOSED|DELETED)/i.test(error.description);
      if (topicGone) return send({ channel: "telegram", chat }, undefined, call);
      throw new Undeliverable(error.message);
    }
  }

  function sendDocument(
    place: Place,
    replyTo: string | undefined,
    name: string,
    bytes: Buffer,
  ): Promise<Posted> {
    // grammY writes the name into a header as it is.
    const safe = clip(name.replace(/[\p{Cc}";\\/]/gu, "_"), 200);
    return send(place, replyTo, (chat, placing) =>
      api.sendDocument(chat, new InputFile(bytes, safe), placing),
    );
  }

  return {
    async sendCard(place, card) {
      const rendered = renderCard(card, config.timeZone);
      const posted = await send(place, undefined, (chat, placing) =>
        api.sendMessage(chat, rendered.html, { ...cardOptions(rendered), ...placing }),
      );
      return { posted, cut: rendered.cut };
    },

    async updateCard({ chat, message }, card) {
      const rendered = renderCard(card, config.timeZone);
      try {
        await paced(chat, "edit", () =>
          api.editMessageText(chat, Number(message), rendered.html, cardOptions(rendered)),
        );
      } catch (error) {
        if (!isFinal(error)) throw error;
        if (!error.description.includes("message is not modified")) throw new Undeliverable(error.message);
      }
      return { cut: rendered.cut };
    },

    async sendText(place, text, replyTo) {
      const parts = plainMessages(text.slice(0, (MOST_PARTS + 1) * MESSAGE_CHARS));
      if (parts.length > MOST_PARTS)
        return void (await sendDocument(place, replyTo, "message.txt", Buffer.from(text)));
      await sendInParts(keyv, place, parts, ({ text: part, entities }, index) =>
        send(place, index === 0 ? replyTo : undefined, (chat, placing) =>
          api.sendMessage(chat, part, {
            ...NO_PREVIEW,
            ...placing,
            ...(entities.length > 0 && { entities }),
          }),
        ),
      );
    },

    async sendFile(beside, { name, type, bytes }) {
      try {
        if (type === "image/jpeg" || type === "image/png") {
          await send(beside, beside.message, (chat, placing) =>
            api.sendPhoto(chat, new InputFile(bytes), placing),
          );
          return;
        }
      } catch (error) {
        // Telegram refuses a picture that is very long or that it can't decode, and still takes it as a file.
        if (!(error instanceof Undeliverable)) throw error;
      }
      await sendDocument(beside, beside.message, name, bytes);
    },

    sendPrompt: (place, html, replyTo) =>
      send(place, replyTo, (chat, placing) =>
        api.sendMessage(chat, html, {
          ...HTML,
          ...placing,
          reply_markup: { force_reply: true, selective: chat.startsWith("-") },
        }),
      ),
  };
}
