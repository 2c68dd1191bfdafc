import type { Api } from "grammy";
import { messageOf } from "../../errors.js";
import { clip } from "../fit.js";
import type { FrontDoor } from "../front-door.js";
import type { ChannelDeps, IncomingMessage } from "../types.js";
import { botIdOf, type TelegramSettings } from "./api.js";
import type { Chats } from "./chats.js";
import type { Prompt, Replies } from "./replies.js";
import {
  buttonsOf,
  filesOf,
  isDirect,
  isOwnCommand,
  type Message,
  placeOf,
  type Query,
  readCommand,
  senderOf,
  textOf,
} from "./updates.js";

const TOAST_CHARS = 200;

/** What the bot does with each stored update. */
export interface Handlers {
  /** `parts` are the messages of an album, or just this one. */
  message(message: Message, parts: Message[]): Promise<void>;
  edited(message: Message): Promise<void>;
  /** Answers the tap, and gives the prompt if the button needs something typed. */
  tap(query: Query): Promise<Prompt | undefined>;
  prompt(prompt: Prompt): Promise<void>;
}

interface Parts {
  settings: TelegramSettings;
  api: Api;
  me(): Promise<{ id: number; username: string }>;
  chats: Chats;
  door: FrontDoor;
  replies: Replies;
}

export function createHandlers(
  deps: ChannelDeps,
  { settings, api, me, chats, door, replies }: Parts,
): Handlers {
  const { people, outbox, log } = deps;

  function incomingOf(message: Message, text: string, parts: Message[] = []): IncomingMessage {
    const place = placeOf(message);
    return {
      key: `${botIdOf(settings)}:${place.chat}:${message.message_id}`,
      from: { ...senderOf(message.from ?? message.chat), place },
      text,
      files: parts.flatMap(filesOf),
      replyTo: isDirect(place) ? undefined : String(message.message_id),
      quote: String(message.message_id),
    };
  }

  /** The message's words without the bot's name, or undefined if they are not meant for the bot. */
  async function wordsForBot(message: Message): Promise<string | undefined> {
    const text = textOf(message).trim();
    const direct = isDirect(placeOf(message));
    if (direct && !text.includes("@")) return text;
    const { id, username } = await me();
    const command = readCommand(text);
    if (command?.bot) return command.bot.toLowerCase() === username.toLowerCase() ? text : undefined;
    const words = text.replace(new RegExp(`(?<!\\w)@${username}\\b[,:]? ?`, "gi"), "").trim();
    return direct || isOwnCommand(text) || words !== text || message.reply_to_message?.from?.id === id
      ? words
      : undefined;
  }

  async function start(incoming: IncomingMessage, code: string): Promise<string> {
    const { from } = incoming;
    const direct = isDirect(from.place);
    const reply = await door.command({
      from,
      name: code && direct && people.directory() ? "link" : "help",
      args: code,
      private: direct,
    });
    // Until the person pressed Start, or added it to the group, the bot was not allowed to write here.
    await outbox.retry(from.place);
    return reply;
  }

  async function message(message: Message, parts: Message[]): Promise<void> {
    if (message.migrate_to_chat_id)
      return chats.moved(String(message.chat.id), String(message.migrate_to_chat_id));
    if (message.from?.is_bot && !message.sender_chat) return;
    const unset = !settings.chatId;
    // With nothing set up, any message at all is a way to learn the chat's id.
    const text = unset && !people.directory() ? "" : await wordsForBot(message);
    if (text === undefined) return;
    const incoming = incomingOf(message, text, parts);
    const { from } = incoming;
    const setting = `No approvals chat is set. To use this one, set TELEGRAM_CHAT_ID=${from.place.chat} and restart.`;
    if (unset && !people.directory()) return door.answer(incoming, setting);
    if (message.sender_chat) {
      return door.answer(
        incoming,
        "I can't tell who wrote this. Write as yourself, not as the group or a channel.",
      );
    }
    if (await replies.take(incoming, message.reply_to_message)) return;

    const command = readCommand(text);
    if (!command || command.name === "request") {
      await door.message({ ...incoming, text: command?.args ?? text });
    } else if (command.name === "start") {
      const reply = await start(incoming, command.args);
      await door.answer(incoming, unset && !isDirect(from.place) ? `${reply}\n\n${setting}` : reply);
    } else {
      const reply = await door.command({ ...command, from, private: isDirect(from.place) });
      // Tapping a command sends only its first word, so a reference is joined to it.
      await door.answer(incoming, reply.replace(/^( +\/cancel) (\w+)$/gm, "$1_$2"));
    }
  }

  async function edited(message: Message): Promise<void> {
    const incoming = incomingOf(message, "");
    await door.answer(
      { ...incoming, key: `${incoming.key}:edited`, replyTo: String(message.message_id) },
      "Editing a message changes nothing that I have done with it. Send a new one, or /cancel the request.",
    );
  }

  async function tap({ id, from: user, data = "", message }: Query): Promise<Prompt | undefined> {
    const place = message && placeOf(message);
    const card = place && { ...place, message: String(message.message_id) };
    const from = senderOf(user);
    const reply = await door.tap({ from: { ...from, place }, data, card, buttons: buttonsOf(message) });
    const text =
      reply.type === "form" ? "Reply to the message that I am sending." : clip(reply.text, TOAST_CHARS);
    // A tap from before a restart is too old to answer. It has counted all the same, and the card shows it.
    await api
      .answerCallbackQuery(id, { text, show_alert: reply.type === "refused" })
      .catch((error: unknown) => log.debug(`A tap was not answered. ${messageOf(error)}`));
    if (reply.type !== "form" || !place) return undefined;
    return { form: reply.form, from: { ...from, place }, replyTo: card?.message };
  }

  return { message, edited, tap, prompt: replies.prompt };
}
