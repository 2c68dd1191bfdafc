import { setTimeout as sleep } from "node:timers/promises";
import { type Logger as BoltLogger, LogLevel, webApi } from "@slack/bolt";
import { Undeliverable } from "../../approvals/types.js";
import type { Config } from "../../config.js";
import { messageOf } from "../../errors.js";
import type { Logger } from "../../log.js";
import { RetryLater } from "../../store/types.js";

export type SlackConfig = NonNullable<Config["slack"]>;

export const TIMEOUT_MS = 30_000;
const WATCH_MS = 10_000;

const BAD_TOKEN = new Set([
  "invalid_auth",
  "not_authed",
  "account_inactive",
  "token_revoked",
  "token_expired",
  "not_allowed_token_type",
]);

/** Errors about the recipient or the content. Any other may pass, or be mended by an operator. */
const PERMANENT: Record<string, string> = {
  channel_not_found: "Slack knows no such user or channel, or it is private and the bot is not in it",
  not_in_channel: "the bot is not in the channel",
  is_archived: "the channel is archived",
  user_not_found: "Slack knows no such user",
  user_not_in_channel: "the person is not in the channel",
  user_disabled: "the Slack account is deactivated",
  cannot_dm_bot: "the Slack account is a bot",
  messages_tab_disabled: "the app's Messages tab is turned off",
  restricted_action: "the workspace does not let the bot post there",
  restricted_action_read_only_channel: "the channel is read-only",
  restricted_action_thread_locked: "the thread is locked",
  restricted_action_thread_only_channel: "the channel takes only replies in threads",
  team_access_not_granted: "the app is not installed in that workspace",
  no_permission: "the app may not act there",
  access_denied: "the app may not act there",
  ekm_access_denied: "an admin has suspended messages there",
  slack_connect_file_link_sharing_blocked: "the shared channel does not allow files",
  slack_connect_file_upload_sharing_blocked: "the shared channel does not allow files",
  slack_connect_blocked_file_type: "the shared channel does not allow this type of file",
  file_upload_size_restricted: "the workspace does not allow a file of this size",
  storage_limit_reached: "the workspace has no room for files",
  restricted_action_non_threadable_channel: "the channel allows no threads",
  cannot_reply_to_message: "the message cannot be replied to",
  message_not_found: "the message has been deleted",
  cant_update_message: "the message cannot be changed",
  edit_window_closed: "the workspace no longer lets the message be changed",
  file_not_found: "the file has been deleted",
  file_deleted: "the file has been deleted",
  file_uploads_disabled: "the workspace does not allow files",
  file_type_not_allowed: "the workspace does not allow this type of file",
  not_enabled: "the app's Home tab is turned off",
  invalid_blocks: "Slack refused the message's layout",
  invalid_blocks_format: "Slack refused the message's layout",
  no_text: "the message is empty",
  invalid_arguments: "Slack refused the call's arguments",
  msg_too_long: "the message is too long",
  msg_blocks_too_long: "the message is too long",
};

/** Bolt's own lines go to the debug level, since each fault is logged once with its fix. */
export function boltLogger(log: Logger): BoltLogger {
  const write = (...parts: unknown[]): void => log.debug(`Slack: ${parts.join(" ")}`);
  const drop = (): void => {};
  // Bolt's debug lines hold whole messages.
  return {
    debug: drop,
    info: write,
    warn: write,
    error: write,
    setLevel: drop,
    setName: drop,
    getLevel: () => LogLevel.INFO,
  };
}

/** Whether a token may be sent to this address: one of Slack's own, or the configured API server. */
export function isSlackUrl(url: string | URL, apiUrl: string | undefined): boolean {
  if (!URL.canParse(String(url))) return false;
  const { protocol, hostname, port, origin } = new URL(url);
  if (apiUrl && origin === new URL(apiUrl).origin) return true;
  return protocol === "https:" && !port && /(^|\.)slack(-gov)?\.com$/.test(hostname);
}

/** The job queue does the retrying, durably. Left alone, the client would keep at it for half an hour. */
export function clientOptions({ apiUrl }: SlackConfig, log: Logger): webApi.WebClientOptions {
  return {
    slackApiUrl: apiUrl,
    logger: boltLogger(log),
    timeout: TIMEOUT_MS,
    retryConfig: { retries: 0 },
    rejectRateLimitedCalls: true,
    // The client sends its token with an upload, to whatever address it was given for one.
    async fetch(url, init) {
      if (!isSlackUrl(url, apiUrl)) throw new Error("an upload address is not one of Slack's");
      return fetch(url, init);
    },
  };
}

/** Slack's own name for what went wrong, when it gave one. */
export function errorCode(error: unknown): string | undefined {
  if (error instanceof webApi.WebAPIPlatformError) return error.data.error;
  return error instanceof Error && error.cause ? errorCode(error.cause) : undefined;
}

/** The cause and the fix, for the log, `health` and `doctor`. */
export function explain(error: unknown, token = "SLACK_BOT_TOKEN"): { text: string; fix: string } {
  const code = errorCode(error);
  if (code && BAD_TOKEN.has(code)) {
    const page = token === "SLACK_BOT_TOKEN" ? "OAuth & Permissions" : "Basic Information, App-Level Tokens";
    return { text: `Slack refused ${token} (${code}).`, fix: `Copy it again from the app's ${page}.` };
  }
  if (error instanceof webApi.WebAPIPlatformError && code === "missing_scope") {
    const scope = "needed" in error.data ? ` ${error.data.needed}` : "";
    return { text: `${token} lacks the scope${scope}.`, fix: "Add the scope and reinstall the app." };
  }
  const cause = error instanceof webApi.WebAPIRequestError ? (error.original.cause ?? error.original) : error;
  return {
    text: code ? `Slack answered ${code}.` : `Slack cannot be reached: ${messageOf(cause)}.`,
    fix: "If this lasts, check the network, Slack's status and SLACK_API_URL.",
  };
}

export interface Bot {
  userId: string;
  teamId: string;
  team: string;
  scopes?: string[];
}

export interface SlackApi {
  /** Throws `Undeliverable`, `RetryLater` or a passing fault, as the job queue expects. */
  call<T>(work: (client: webApi.WebClient) => Promise<T>): Promise<T>;
  /** Who the token belongs to. Slack is asked until it has answered once. */
  bot(): Promise<Bot>;
  /** As `bot`, but Slack is asked now. */
  introduce(): Promise<Bot>;
  /** Why the latest call failed, if the token or Slack itself was the cause. */
  trouble(): string | undefined;
  /** Tries the token now, and again whenever there is trouble, so that `trouble` also clears. */
  watch(stop: AbortSignal): Promise<void>;
}

export function createApi(config: SlackConfig, log: Logger): SlackApi {
  const client = new webApi.WebClient(config.botToken, clientOptions(config, log));
  let trouble: string | undefined;
  let known: Bot | undefined;

  function translate(error: unknown): Error {
    if (error instanceof webApi.WebAPIRateLimitedError) {
      return new RetryLater(error.retryAfter * 1000, `Slack asked for a pause of ${error.retryAfter} s.`);
    }
    const code = errorCode(error);
    if (code && Object.hasOwn(PERMANENT, code)) {
      return new Undeliverable(`${PERMANENT[code]} (${code})`, { cause: error });
    }
    const { text, fix } = explain(error);
    const now = `${text} ${fix}`;
    const general = !code || BAD_TOKEN.has(code);
    if (now !== trouble && (general || code === "missing_scope")) log.error(now);
    if (general) trouble = now;
    return new Error(text, { cause: error });
  }

  const call: SlackApi["call"] = async (work) => {
    try {
      const result = await work(client);
      if (trouble) log.info("Slack answers again.");
      trouble = undefined;
      return result;
    } catch (error) {
      throw translate(error);
    }
  };

  async function introduce(): Promise<Bot> {
    const {
      user_id = "",
      team_id = "",
      team = "",
      response_metadata,
    } = await call(({ auth }) => auth.test());
    known = { userId: user_id, teamId: team_id, team, scopes: response_metadata?.scopes };
    return known;
  }

  return {
    call,
    introduce,
    bot: async () => known ?? introduce(),
    trouble: () => trouble,
    async watch(stop) {
      while (!stop.aborted) {
        // `call` has logged the failure.
        if (!known || trouble) await introduce().catch(() => {});
        await pause(WATCH_MS, stop);
      }
    },
  };
}

/** Ends early at the stop. */
export function pause(ms: number, stop: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal: stop }).catch(() => {});
}
