// Slack's part of `countersign doctor`.
import { webApi } from "@slack/bolt";
import { Undeliverable } from "../../approvals/types.js";
import type { Core } from "../../core.js";
import type { Finding } from "../types.js";
import { type Bot, clientOptions, type SlackApi, type SlackConfig } from "./api.js";
import { errorCode, explain } from "./errors.js";

/** Each scope, and what stops working without it. */
export const SCOPES: Record<string, string> = {
  "app_mentions:read": "mentions are not heard",
  "channels:read": "the members of a public approvals channel cannot be read",
  "chat:write": "no card or reply can be sent",
  commands: "/countersign does not work",
  "files:read": "receipts cannot be fetched",
  "files:write": "receipts and long values do not reach approvers",
  "groups:read": "the members of a private approvals channel cannot be read",
  "im:history": "direct messages are not heard",
  "users:read": "names and workspaces cannot be looked up",
  "users:read.email": "accounts are not linked by email",
};

/** users.info allows about 100 calls a minute. */
const ACCOUNTS_CHECKED = 80;

const ok = (text: string): Finding => ({ level: "ok", text });

function problem(error: unknown, token?: string): Finding {
  const cause =
    error instanceof Error && !(error instanceof webApi.SlackError) ? (error.cause ?? error) : error;
  return { level: "problem", ...explain(cause, token) };
}

export async function checkSlack(core: Core, config: SlackConfig, api: SlackApi): Promise<Finding[]> {
  let bot: Bot;
  try {
    bot = await api.introduce();
  } catch (error) {
    return [problem(error)];
  }
  return [
    ok(`SLACK_BOT_TOKEN works, in the workspace ${bot.team}.`),
    ...checkScopes(bot),
    await checkTransport(core, config),
    ...(await checkChannel(core, config, api).catch((error) => [problem(error)])),
    ...(await checkAccounts(core, bot, api)),
  ];
}

function checkScopes({ scopes }: Bot): Finding[] {
  if (!scopes) return [{ level: "warning", text: "Slack did not say which scopes the bot has." }];
  const missing = Object.entries(SCOPES).filter(([scope]) => !scopes.includes(scope));
  if (missing.length === 0) return [ok("The Slack app has every scope that it needs.")];
  return missing.map(([scope, loss]) => ({
    level: "problem",
    text: `The Slack app lacks the scope ${scope}, so ${loss}.`,
    fix: `Add ${scope} under OAuth & Permissions, and reinstall the app.`,
  }));
}

async function checkTransport({ config: { publicUrl }, log }: Core, config: SlackConfig): Promise<Finding> {
  if (config.appToken) {
    try {
      // This only asks for an address. Connecting to it would take events away from the service.
      await new webApi.WebClient(config.appToken, clientOptions(config, log)).apps.connections.open();
      return ok("SLACK_APP_TOKEN works for Socket Mode.");
    } catch (error) {
      return problem(error, "SLACK_APP_TOKEN");
    }
  }
  if (publicUrl) return ok(`Slack's request URLs should all be ${publicUrl}/slack/events.`);
  return {
    level: "warning",
    text: "Slack sends by HTTP, but PUBLIC_URL is not set.",
    fix: "Make sure that Slack can reach /slack/events, or set SLACK_APP_TOKEN to use Socket Mode.",
  };
}

async function checkChannel({ people }: Core, { channelId }: SlackConfig, api: SlackApi): Promise<Finding[]> {
  if (!channelId) {
    if (people.directory()) return [];
    const text = "With no directory and no SLACK_CHANNEL_ID, nobody can ask or decide in Slack.";
    return [
      { level: "problem", text, fix: "Set SLACK_CHANNEL_ID to the approvals channel, or add people.yaml." },
    ];
  }
  const invite = "Type /invite @Countersign in the channel.";
  const found = await api
    .call(({ conversations }) => conversations.info({ channel: channelId }))
    .catch((error) => (error instanceof Undeliverable ? undefined : Promise.reject(error)));
  if (!found?.channel) {
    const text = `Slack shows the bot no channel ${channelId}.`;
    return [{ level: "problem", text, fix: `Check SLACK_CHANNEL_ID. If it is private: ${invite}` }];
  }
  const { name = channelId, is_archived, is_member, is_ext_shared } = found.channel;
  if (is_archived) {
    return [
      { level: "problem", text: `#${name} is archived.`, fix: "Unarchive it, or change SLACK_CHANNEL_ID." },
    ];
  }
  if (!is_member) return [{ level: "problem", text: `The bot is not in #${name}.`, fix: invite }];
  if (!is_ext_shared) return [ok(`The bot is in #${name}.`)];
  const text = `#${name} is shared with another workspace, whose people can read cards but not decide.`;
  return [{ level: "warning", text, fix: "Use a channel of your own if requests are confidential." }];
}

async function checkAccounts({ people }: Core, bot: Bot, api: SlackApi): Promise<Finding[]> {
  const accounts = (people.directory()?.people ?? []).flatMap(({ id, slack }) =>
    slack ? [{ id, slack }] : [],
  );
  const findings: Finding[] = [];
  let checked = 0;
  for (const { id, slack } of accounts.slice(0, ACCOUNTS_CHECKED)) {
    const found = await api.call(({ users }) => users.info({ user: slack })).catch(errorCode);
    if (found !== "user_not_found" && typeof found !== "object") break;
    checked++;
    const user = typeof found === "object" ? found.user : undefined;
    if (user && !user.deleted && user.team_id === bot.teamId) continue;
    const why = user ? (user.deleted ? "is deactivated" : "is in another workspace") : "does not exist";
    const fix = "Copy the member ID from their Slack profile into the people file.";
    findings.push({ level: "warning", text: `The Slack account of ${id} (${slack}) ${why}.`, fix });
  }
  if (accounts.length === 0 || findings.length > 0) return findings;
  const text = `Checked ${checked} of the ${accounts.length} Slack accounts in the directory.`;
  return [{ level: checked > 0 ? "ok" : "warning", text }];
}
