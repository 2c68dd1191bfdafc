import { z } from "zod";
import type { Place } from "../../engine/types.js";
import { isCommand } from "../commands.js";
import type { IncomingFile, Sender } from "../types.js";

export const UPDATE_KINDS = ["message", "edited_message", "callback_query"] as const;

const User = z.object({
  id: z.number(),
  is_bot: z.boolean().optional(),
  first_name: z.string().optional(),
  last_name: z.string().optional(),
  username: z.string().optional(),
});

const File = z.object({
  file_id: z.string(),
  file_size: z.number().optional(),
  file_name: z.string().optional(),
  mime_type: z.string().optional(),
});

/** A message that was tapped or replied to. */
const Earlier = z.object({
  message_id: z.number(),
  from: User.optional(),
  reply_markup: z
    .object({
      inline_keyboard: z.array(z.array(z.object({ callback_data: z.string().optional() }))).optional(),
    })
    .optional(),
});

const Placed = Earlier.extend({
  chat: z.object({ id: z.number(), title: z.string().optional() }),
  message_thread_id: z.number().optional(),
  is_topic_message: z.boolean().optional(),
});

const Message = Placed.extend({
  text: z.string().optional(),
  caption: z.string().optional(),
  photo: z.array(File).optional(),
  document: File.optional(),
  media_group_id: z.string().optional(),
  reply_to_message: Earlier.optional(),
  sender_chat: z.object({}).optional(),
  migrate_to_chat_id: z.number().optional(),
});

const Query = z.object({
  id: z.string(),
  from: User,
  data: z.string().optional(),
  message: Placed.optional(),
});

/** A part that can't be read is dropped here: in the queue it would hold up its chat for ever. */
export const Update = z.object({
  update_id: z.number(),
  message: Message.optional().catch(undefined),
  edited_message: Message.optional().catch(undefined),
  callback_query: Query.optional().catch(undefined),
});

export type Update = z.infer<typeof Update>;
export type Message = z.infer<typeof Message>;
export type Query = z.infer<typeof Query>;

export function placeOf({ chat, is_topic_message, message_thread_id }: z.infer<typeof Placed>): Place {
  // Outside forums a reply has a thread id too, which sending refuses.
  const thread = is_topic_message && message_thread_id ? { thread: String(message_thread_id) } : {};
  return { channel: "telegram", chat: String(chat.id), ...thread };
}

export function isDirect({ chat }: Place): boolean {
  return !chat.startsWith("-");
}

export function senderOf(user: z.infer<typeof User>): Sender {
  const name = [user.first_name, user.last_name].filter(Boolean).join(" ");
  return { account: String(user.id), name: name || user.username };
}

export function textOf(message: Message): string {
  return message.text ?? message.caption ?? "";
}

/** The data of the buttons on a bot's message. */
export function buttonsOf(message: z.infer<typeof Earlier> | undefined): string[] {
  const keys = message?.from?.is_bot ? message.reply_markup?.inline_keyboard?.flat() : undefined;
  return keys?.flatMap((key) => key.callback_data ?? []) ?? [];
}

export function filesOf({ photo, document, message_id }: Message): IncomingFile[] {
  // A photo comes in several sizes, the largest last.
  const file = document ?? photo?.at(-1);
  if (!file) return [];
  const [name, type] = document
    ? ["file", "application/octet-stream"]
    : [`photo-${message_id}.jpg`, "image/jpeg"];
  return [
    { ref: file.file_id, size: file.file_size, name: file.file_name ?? name, type: file.mime_type ?? type },
  ];
}

/** `/name@bot args`, where `/name_arg` is the same as `/name arg`. */
export function readCommand(text: string): { name: string; bot?: string; args: string } | undefined {
  const [whole, name, joined, bot] = text.match(/^\/([a-z\d]+)(?:_(\w+))?(?:@(\w+))?(?:\s|$)/i) ?? [];
  if (!whole || !name) return undefined;
  return { name: name.toLowerCase(), bot, args: joined ?? text.slice(whole.length).trim() };
}

/** One of this bot's commands, and not just words that begin with a slash. */
export function isOwnCommand(text: string): boolean {
  const name = readCommand(text)?.name;
  return name !== undefined && (isCommand(name) || name === "start" || name === "request");
}
