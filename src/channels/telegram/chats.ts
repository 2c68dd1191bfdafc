import type { Api } from "grammy";
import type { Core } from "../../core.js";
import type { Place } from "../../engine/types.js";
import type { Platform } from "../types.js";
import { isFinal, type TelegramSettings } from "./api.js";
import { openCards } from "./open-cards.js";

const MOVES = "telegram.moves";

export interface Chats extends Pick<Platform, "approvalsChat" | "isMember"> {
  /** A chat's id today: a group gets a new one when it becomes a supergroup. */
  current(chat: string): Promise<string>;
  moved(from: string, to: string): Promise<void>;
}

export function createChats(core: Core, api: Api, { chatId }: TelegramSettings): Chats {
  const { store, outbox, log } = core;

  // The cards in the old group can no longer be edited, so the open ones are posted again.
  store.handle<{ from: string; to: string }>(MOVES, async ({ from, to }) => {
    for await (const { ticketId, posted, person } of openCards(core)) {
      if (posted.chat === from) await outbox.resend(ticketId, { channel: "telegram", chat: to }, person);
    }
  });

  async function current(chat: string): Promise<string> {
    return (chat.startsWith("-") && (await store.read.records.get<string>(MOVES, chat))) || chat;
  }

  async function moved(from: string, to: string): Promise<void> {
    await store.transaction(async (tx) => {
      await tx.lock(MOVES);
      if (await tx.records.get(MOVES, from)) return;
      await tx.records.put(MOVES, from, to);
      await tx.jobs.add({ kind: MOVES, payload: { from, to } });
      tx.afterCommit(() => log.info({ from, to }, "A Telegram group became a supergroup; following it."));
    });
  }

  async function approvalsChat(): Promise<Place | undefined> {
    return chatId ? { channel: "telegram", chat: await current(chatId) } : undefined;
  }

  async function isMember(account: string, seenIn: Place | undefined): Promise<boolean> {
    const chat = (await approvalsChat())?.chat;
    if (!chat || chat === account) return chat === account;
    try {
      const member = await api.getChatMember(chat, Number(account));
      return member.status === "restricted" ? member.is_member : !["left", "kicked"].includes(member.status);
    } catch (error) {
      if (!isFinal(error)) throw error;
      const movedTo = error.parameters.migrate_to_chat_id;
      if (movedTo && chat === chatId)
        return moved(chat, String(movedTo)).then(() => isMember(account, seenIn));
      // Telegram need not tell a bot that is no admin. Then only being seen in the chat shows membership.
      return seenIn?.chat === chat;
    }
  }

  return { current, moved, approvalsChat, isMember };
}
