import type { Api } from "grammy";
import type { Core } from "../../core.js";
import { messageOf } from "../../errors.js";
import type { Finding } from "../types.js";
import { isFinal, type TelegramSettings } from "./api.js";
import type { Chats } from "./chats.js";
import { webhookProblem } from "./listen.js";
import { ALONE } from "./setup.js";

/** Each takes a call to Telegram. */
const MOST_PEOPLE = 100;

export async function checkTelegram(
  core: Core,
  api: Api,
  chats: Chats,
  settings: TelegramSettings,
): Promise<Finding[]> {
  const findings: Finding[] = [];
  try {
    const me = await api.getMe();
    findings.push({ level: "ok", text: `Telegram knows the token as @${me.username}.` });
    findings.push(await checkChat(core, api, (await chats.approvalsChat())?.chat, me));
    if (settings.webhookSecret) findings.push(await checkWebhook(api, core.config.publicUrl));
    findings.push(...(await checkPeople(core, api, me.username)));
  } catch (error) {
    findings.push({ level: "problem", text: messageOf(error) });
  }
  return findings;
}

async function checkChat(
  core: Core,
  api: Api,
  chat: string | undefined,
  me: { id: number; username: string },
): Promise<Finding> {
  const hasDirectory = core.people.directory() !== undefined;
  const learn = `Add @${me.username} to the group. With TELEGRAM_CHAT_ID empty, send /start there and it tells the id to set.`;
  if (!chat) {
    return hasDirectory
      ? { level: "warning", text: "No Telegram chat takes the cards that reach no approver.", fix: learn }
      : { level: "problem", text: "TELEGRAM_CHAT_ID is not set, so no card goes to Telegram.", fix: learn };
  }
  try {
    const { type, title = chat } = await api.getChat(chat);
    if (type === "private") {
      const text = `The approvals chat in Telegram is one person's own (${chat}).`;
      return { level: "ok", text: hasDirectory ? text : `${text} ${ALONE}` };
    }
    const { status } = await api.getChatMember(chat, me.id);
    if (status === "left" || status === "kicked") {
      return { level: "problem", text: `The bot is not in the Telegram chat "${title}".`, fix: learn };
    }
    if (status !== "administrator" && !hasDirectory) {
      const text = `The bot is no admin of "${title}", so Telegram may not tell it who the members are.`;
      return {
        level: "warning",
        text,
        fix: "Make the bot an admin of the group. It needs none of the rights.",
      };
    }
    return { level: "ok", text: `The approvals chat in Telegram is "${title}".` };
  } catch (error) {
    if (!isFinal(error)) throw error;
    const movedTo = error.parameters.migrate_to_chat_id;
    return movedTo
      ? {
          level: "warning",
          text: "The approvals group is now a supergroup.",
          fix: `Set TELEGRAM_CHAT_ID=${movedTo}.`,
        }
      : {
          level: "problem",
          text: `The bot can't use TELEGRAM_CHAT_ID ${chat}. ${error.message}.`,
          // An id without the sign is a person's, so Telegram only says that it knows no such chat.
          fix: chat.startsWith("-")
            ? learn
            : `A group's id starts with a minus sign: try TELEGRAM_CHAT_ID=-${chat}. If it is a person's, they should open https://t.me/${me.username} and press Start.`,
        };
  }
}

async function checkWebhook(api: Api, publicUrl: string | undefined): Promise<Finding> {
  if (publicUrl?.startsWith("http:")) {
    const fix = "Use an https address, or empty TELEGRAM_WEBHOOK_SECRET to poll.";
    return {
      level: "problem",
      text: "Telegram sends webhooks only over https, and PUBLIC_URL is http.",
      fix,
    };
  }
  const problem = await webhookProblem(api, publicUrl);
  return problem
    ? { level: "problem", text: problem }
    : { level: "ok", text: "Telegram's webhook is registered." };
}

async function checkPeople({ people }: Core, api: Api, username: string): Promise<Finding[]> {
  const listed = people.directory()?.people.filter((person) => person.telegram) ?? [];
  const findings: Finding[] = [];
  for (const { name, telegram = "" } of listed.slice(0, MOST_PEOPLE)) {
    // "Typing" is refused exactly where a card would be, and leaves nothing behind.
    await api.sendChatAction(telegram, "typing").catch((error: unknown) => {
      if (!isFinal(error)) throw error;
      const fix = `They should open https://t.me/${username} and press Start.`;
      findings.push({
        level: "warning",
        text: `${name} can't be reached in Telegram: ${error.description}.`,
        fix,
      });
    });
  }
  if (listed.length > MOST_PEOPLE) {
    findings.push({
      level: "ok",
      text: `Tried the first ${MOST_PEOPLE} of ${listed.length} Telegram accounts.`,
    });
  }
  return findings;
}
