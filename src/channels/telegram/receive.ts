import type { Core } from "../../core.js";
import type { Tx } from "../../store/types.js";
import { createInbox, firstTime } from "../inbox.js";
import { botIdOf, type TelegramSettings } from "./api.js";
import type { Handlers } from "./handlers.js";
import type { Prompt } from "./replies.js";
import { isDirect, type Message, placeOf, type Query, textOf, type Update } from "./updates.js";

/** An album's pictures come as separate updates, close together. */
const ALBUM_WAIT_MS = 1000;
const ALBUMS = "telegram.albums";

type ChatWork =
  | { type: "message" | "edited"; message: Message }
  | { type: "album"; message: Message; album: string }
  | { type: "prompt"; prompt: Prompt };

/** Gives the function that stores updates. Each chat's are then handled in order, and taps apart from them. */
export function createReceiver(
  { store, clock }: Core,
  settings: TelegramSettings,
  handlers: Handlers,
): (updates: Update[]) => Promise<void> {
  const chats = createInbox<ChatWork>(store, "telegram", async (work) => {
    if (work.type === "prompt") return handlers.prompt(work.prompt);
    if (work.type === "edited") return handlers.edited(work.message);
    if (work.type !== "album") return handlers.message(work.message, [work.message]);
    const parts = (await store.read.records.get<Message[]>(ALBUMS, work.album)) ?? [];
    if (parts[0]?.message_id !== work.message.message_id) return;
    await handlers.message(parts.find(textOf) ?? work.message, parts);
    await store.transaction(async (tx) => {
      const late = (await takeAlbum(tx, work.album)).slice(parts.length);
      for (const message of late) await addToAlbum(tx, work.album, message);
    });
  });

  const taps = createInbox<Query>(store, "telegram.tap", async (query) => {
    const prompt = await handlers.tap(query);
    // In the chat's lane, the prompt is on record before any reply to it is read.
    if (prompt)
      await chats.receive({ id: query.id, lane: prompt.from.place.chat, update: { type: "prompt", prompt } });
  });

  async function takeAlbum(tx: Tx, album: string): Promise<Message[]> {
    await tx.lock(`${ALBUMS}:${album}`);
    const parts = await tx.records.get<Message[]>(ALBUMS, album);
    await tx.records.remove(ALBUMS, album);
    return parts ?? [];
  }

  async function addToAlbum(tx: Tx, album: string, message: Message): Promise<void> {
    const parts = await takeAlbum(tx, album);
    await tx.records.put(ALBUMS, album, [...parts, message]);
    if (parts.length > 0) return;
    await chats.receiveIn(tx, {
      id: `${album}:${message.message_id}`,
      lane: String(message.chat.id),
      update: { type: "album", album, message },
      runAt: clock.now() + ALBUM_WAIT_MS,
    });
  }

  /** An admin bot hears everything in a group. What can't be meant for it is never stored. */
  function mayConcernBot(message: Message): boolean {
    const addressed = /^\/|@/.test(textOf(message)) || message.reply_to_message?.from?.is_bot;
    return Boolean(addressed || isDirect(placeOf(message)) || message.migrate_to_chat_id || !settings.chatId);
  }

  async function storeUpdate(tx: Tx, update: Update): Promise<void> {
    const { message, edited_message: edited, callback_query: query } = update;
    const id = `${botIdOf(settings)}:${update.update_id}`;
    if (query) {
      await taps.receiveIn(tx, {
        id,
        lane: `${query.message?.chat.id}:${query.message?.message_id}`,
        update: query,
      });
    } else if (message?.media_group_id) {
      const album = `${message.chat.id}:${message.media_group_id}`;
      if (await firstTime(tx, `${ALBUMS}:${id}`)) await addToAlbum(tx, album, message);
    } else if (message && mayConcernBot(message)) {
      await chats.receiveIn(tx, { id, lane: String(message.chat.id), update: { type: "message", message } });
    } else if (edited && textOf(edited) && isDirect(placeOf(edited))) {
      await chats.receiveIn(tx, {
        id,
        lane: String(edited.chat.id),
        update: { type: "edited", message: edited },
      });
    }
  }

  return (updates) =>
    store.transaction(async (tx) => {
      for (const update of updates) await storeUpdate(tx, update);
    });
}
