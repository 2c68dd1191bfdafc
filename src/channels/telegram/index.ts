import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../errors.js";
import { COMMANDS } from "../commands.js";
import { createFrontDoor } from "../front-door.js";
import type { ChannelDeps, ChannelService } from "../types.js";
import { createApi, downloadFile, grammySignal, TelegramError } from "./api.js";
import { createChats } from "./chats.js";
import { checkTelegram } from "./check.js";
import { createHandlers } from "./handlers.js";
import { polling, watchingWebhook, webhookRouter } from "./listen.js";
import { createOutageWatch } from "./outage.js";
import { createReceiver } from "./receive.js";
import { createReplies } from "./replies.js";
import { createSending } from "./send.js";

const MENU = [
  { command: "request", description: "Ask for something" },
  ...Object.entries(COMMANDS).map(([command, { about }]) => ({ command, description: about })),
];

const STANDING_BY = { connected: true, detail: "Another node listens to Telegram." };

export function createTelegram(deps: ChannelDeps): ChannelService {
  const { config, store, log } = deps;
  const settings = config.telegram;
  if (!settings) throw new Error("Telegram needs TELEGRAM_API_KEY.");
  const secret = settings.webhookSecret;
  const api = createApi(settings);

  let bot: { id: number; username: string } | undefined;
  const me = async () => (bot ??= await api.getMe());
  const chats = createChats(deps, api, settings);
  const sending = createSending(deps, api, chats);
  const door = createFrontDoor(deps, {
    name: "telegram",
    commandPrefix: "/",
    approvalsChat: chats.approvalsChat,
    isMember: chats.isMember,
    download: (file) => downloadFile(api, settings, file),
  });
  const replies = createReplies(deps, door, sending);
  const receive = createReceiver(
    deps,
    settings,
    createHandlers(deps, { settings, api, me, chats, door, replies }),
  );
  const outages = createOutageWatch(deps);
  const ignore = (error: unknown): void => log.debug({ channel: "telegram" }, messageOf(error));

  let health = { connected: false, detail: "Not started." };
  let duty: { stop(): Promise<void> } | undefined;

  function report(connected: boolean, detail: string): void {
    if (detail !== health.detail) log[connected ? "info" : "warn"]({ channel: "telegram" }, detail);
    health = { connected, detail };
  }

  async function listen(signal: AbortSignal): Promise<void> {
    const round = secret ? watchingWebhook(api, secret, config.publicUrl) : polling(api, receive);
    const how = secret ? "by webhook" : "by long polling";
    let afterBreak = true;
    let contested = false;
    let failures = 0;
    let menuSet = false;
    health = { connected: false, detail: "Connecting to Telegram." };
    while (!signal.aborted) {
      try {
        bot ??= await api.getMe(grammySignal(signal));
        await round(afterBreak, signal);
        await outages.heard(afterBreak);
        // A second poller lets the quick round through and cuts the long one, so only that shows it is gone.
        if (!afterBreak) [contested, failures] = [false, 0];
        afterBreak = false;
        if (!contested) report(true, `Connected to Telegram as @${bot.username}, ${how}.`);
        if (!menuSet) api.setMyCommands(MENU, {}, grammySignal(signal)).catch(ignore);
        menuSet = true;
      } catch (error) {
        if (signal.aborted) break;
        afterBreak = true;
        const refusal = error instanceof TelegramError ? error : undefined;
        contested = refusal?.status === 409;
        report(false, messageOf(error));
        const delay = (refusal?.parameters.retry_after ?? Math.min(0.1 * 2 ** failures++, 5)) * 1000;
        await sleep(delay, undefined, { signal }).catch(ignore);
      }
    }
    if (!afterBreak) await outages.note().catch(ignore);
    health = STANDING_BY;
  }

  return {
    channel: { name: "telegram", ...sending, approvalsChat: chats.approvalsChat, health: () => health },
    router: secret ? webhookRouter(secret, receive) : undefined,
    async start() {
      health = STANDING_BY;
      duty = store.lead("telegram", listen);
    },
    stop: async () => duty?.stop(),
    check: () => checkTelegram(deps, api, chats, settings),
  };
}
