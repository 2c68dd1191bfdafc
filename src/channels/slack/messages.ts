// Direct messages, mentions and the slash command.
import type { Place } from "../../engine/types.js";
import { COMMANDS, isCommand } from "../commands.js";
import type { Slack } from "./context.js";
import { describeFile } from "./files.js";
import { type IncomingOf, typedText } from "./payloads.js";

export const SLASH_COMMAND = "/countersign";

/** One conversation, so that a follow-up works in a thread or out of it. */
const DIRECT = "slack:direct";
/** As a plain message, any other command could as well be an answer to the agent: "cancel", "back". */
const BARE = /^(help|pending|mine|login|link\s+[a-z\d]{4}(-[a-z\d]{4}){2})$/i;

/** The command that the text is, if it is one. "back pay for March" is a request. */
export function commandIn(text: string): { name: string; args: string } | undefined {
  const [first = "", ...rest] = text.trim().split(/\s+/);
  const name = first.toLowerCase().replace(/^\//, "") || "help";
  if (!isCommand(name)) return undefined;
  const takes = COMMANDS[name]?.usage ? Number.POSITIVE_INFINITY : Number(name === "cancel");
  return rest.length <= takes ? { name, args: rest.join(" ") } : undefined;
}

export async function onMessage(slack: Slack, message: IncomingOf<"message">): Promise<void> {
  const { door, api } = slack;
  const { id: key, place, user, direct } = message;
  const from = { ...(await slack.workspace.admit(message, place)), place };
  const text = await wordsOf(slack, message.text);
  const spelledOut = text.startsWith(SLASH_COMMAND) ? text.slice(SLASH_COMMAND.length) : undefined;
  const meant = spelledOut ?? (BARE.test(text) || text.startsWith("/") ? text : undefined);
  const command = meant === undefined ? undefined : commandIn(meant);
  if (command) {
    const reply = await door.command({ from, ...command, private: true });
    return direct ? door.answer({ key, from, text }, reply) : slack.whisper(user, seenAt(message), reply);
  }
  // In a channel, the refusal of a stranger is thrown here and whispered, not posted in the thread.
  if (!direct) await door.identify(from);
  const files = await Promise.all(message.files.map((file) => describeFile(api, file)));
  await door.message({ key, from, text: spelledOut ?? text, files, session: direct ? DIRECT : undefined });
}

export async function onCommand(slack: Slack, incoming: IncomingOf<"command">): Promise<void> {
  const { id: key, user, chat } = incoming;
  const place: Place = { channel: "slack", chat };
  const sender = await slack.workspace.admit(incoming, place);
  const text = await wordsOf(slack, incoming.text);
  const command = commandIn(text);
  if (command) {
    const reply = await slack.door.command({ from: { ...sender, place }, ...command, private: true });
    return slack.whisper(user, place, reply);
  }
  // A slash command leaves no message to reply to, and the channel has not seen the request.
  const from = { ...sender, place: { ...place, chat: user } };
  await slack.door.message({ key, from, text, session: DIRECT });
}

/** Where its author is looking. Slack hides a private message that is put in a thread with no replies. */
export function seenAt({ place, ts }: IncomingOf<"message">): Place {
  return { ...place, thread: place.thread === ts ? undefined : place.thread };
}

/** Without the mention of the bot. Others become their directory ids, which commands and flows can use. */
async function wordsOf({ api, people }: Slack, markup: string): Promise<string> {
  const { userId } = await api.bot();
  const nameOf = (user: string): string =>
    user === userId ? "" : (people.directory()?.byAccount("slack", user)?.id ?? `@${user}`);
  return typedText(markup, nameOf).replace(/^[:,]\s+/, "");
}
