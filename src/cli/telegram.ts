import { ALONE, telegramSetup } from "../channels/telegram/setup.js";
import { isDirect } from "../channels/telegram/updates.js";
import { type Config, parseConfig } from "../config.js";
import { messageOf } from "../errors.js";
import type { Cli } from "./cli.js";
import { saveFile } from "./files.js";
import { ENV_FILE } from "./settings.js";

// The part of `init` that sets up a Telegram bot with the person at the terminal.

const MAKE_ADMIN = "Make the bot an admin of the group, so that Telegram tells it who the members are.";

type Bot = { token: string; username: string; setup: ReturnType<typeof telegramSetup> };

async function botFor({ io }: Cli, token: string): Promise<Bot> {
  const { telegram } = parseConfig({ ...io.env, TELEGRAM_API_KEY: token });
  const setup = telegramSetup({ token, apiRoot: telegram?.apiRoot });
  return { token, setup, username: await setup.checkToken() };
}

async function askForBot(cli: Cli, known: string | undefined): Promise<Bot | undefined> {
  const { terminal } = cli;
  if (!known)
    terminal.note(
      "\nTo approve in Telegram, send /newbot to @BotFather and paste its token. Enter skips this.",
    );
  for (let token = known; ; token = undefined) {
    token ??= (await terminal.ask("Bot token (hidden): ", { hidden: true }))?.trim();
    if (!token) return undefined;
    try {
      return await botFor(cli, token);
    } catch (error) {
      terminal.note(messageOf(error));
    }
  }
}

/** Anybody can write to a bot, so the person confirms the chat. Undefined if they give up. */
async function findChat(cli: Cli, { username, setup }: Bot): Promise<string | undefined> {
  const { terminal } = cli;
  const signal = cli.interruption();
  try {
    for (;;) {
      terminal.note(
        `Add @${username} to your approvals group and send /start there, or write to https://t.me/${username}.\nWaiting for a message. Ctrl-C skips this.`,
      );
      const { id, title } = await setup.waitForChat(signal);
      const reply = await terminal.ask(`Send approvals to "${title}" (${id})? [Y/n] `, { signal });
      if (reply === undefined) return undefined;
      if (!/^(y|yes)?$/i.test(reply.trim())) continue;
      await setup.sendTestCard(id);
      terminal.note(
        `A test card is in that chat. ${isDirect({ channel: "telegram", chat: id }) ? ALONE : MAKE_ADMIN}`,
      );
      return id;
    }
  } catch (error) {
    if (!signal.aborted) terminal.note(messageOf(error));
    return undefined;
  }
}

function withSettings(example: string, values: Record<string, string>): string {
  return Object.entries(values).reduce((text, [name, value]) => {
    const line = new RegExp(`^(# ?)?${name}=.*$`, "m");
    return line.test(text) ? text.replace(line, `${name}=${value}`) : `${text}\n${name}=${value}\n`;
  }, example);
}

export async function setUpTelegram(cli: Cli, config: Config, example: string): Promise<void> {
  const { terminal } = cli;
  const bot = await askForBot(cli, config.telegram?.token);
  if (!bot) return;
  const chat = await findChat(cli, bot);
  const values = { TELEGRAM_API_KEY: bot.token, TELEGRAM_CHAT_ID: chat ?? "" };
  if (await saveFile(ENV_FILE, withSettings(example, values), { mode: 0o600 })) {
    terminal.print(
      `wrote  ${ENV_FILE}${chat ? "" : ", without TELEGRAM_CHAT_ID. Run init again to find it."}`,
    );
    return;
  }
  const lacking = [
    !config.telegram && "TELEGRAM_API_KEY=<the token that you pasted>",
    chat && `TELEGRAM_CHAT_ID=${chat}`,
  ].filter(Boolean);
  if (lacking.length > 0) terminal.print(`kept   ${ENV_FILE}. Add to it:\n\n${lacking.join("\n")}`);
}
