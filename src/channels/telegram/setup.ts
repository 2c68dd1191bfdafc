import { createApi, type TelegramSettings } from "./api.js";
import { polling } from "./listen.js";
import { renderCard } from "./render.js";
import { cardOptions } from "./send.js";
import { type Message, senderOf } from "./updates.js";

/** For an approvals chat with one person in it. */
export const ALONE = "Nobody decides their own request, so ask in the web chat and approve in Telegram.";

/** The steps of setting up a bot, before there is a service. Each throws an error whose message can be shown. */
interface TelegramSetup {
  /** Gives the bot's user name. */
  checkToken(): Promise<string>;
  /** Waits until somebody writes to the bot or adds it to a group, and gives that chat. */
  waitForChat(signal: AbortSignal): Promise<{ id: string; title: string }>;
  sendTestCard(chatId: string): Promise<void>;
}

export function telegramSetup(settings: Pick<TelegramSettings, "token" | "apiRoot">): TelegramSetup {
  const api = createApi(settings);
  return {
    checkToken: async () => (await api.getMe()).username,

    async waitForChat(signal) {
      // Polling would remove the webhook of a service that is in use.
      if ((await api.getWebhookInfo()).url)
        throw new Error(
          "This bot has a webhook, so another service uses it. Make a new bot with @BotFather.",
        );
      const messages: Message[] = [];
      const round = polling(api, async (updates) => {
        messages.push(...updates.flatMap((update) => update.message ?? []));
      });
      while (messages.length === 0) await round(false, signal);
      // One more round confirms them, or the service would take them for requests.
      await round(true, signal);
      const { chat, from, migrate_to_chat_id } = messages.at(-1) as Message;
      return {
        id: String(migrate_to_chat_id ?? chat.id),
        title: chat.title ?? senderOf(from ?? chat).name ?? "this chat",
      };
    },

    async sendTestCard(chatId) {
      const card = renderCard(
        {
          ticketId: "test",
          runId: "test",
          revision: 0,
          kind: "approval",
          form: { editable: {}, fields: {}, values: {} },
          title: "A test card from Countersign",
          requester: "countersign init",
          status: "approved",
          fields: [{ name: "chat", label: "Approvals chat", value: chatId }],
          notes: ["Requests will arrive here like this, with Approve and Reject under them."],
          verdict: { tone: "good", text: "Telegram is set up." },
          thread: [],
          buttons: [],
          attachments: [],
        },
        "UTC",
      );
      await api.sendMessage(chatId, card.html, cardOptions(card));
    },
  };
}
