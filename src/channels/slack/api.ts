import { setTimeout as sleep } from "node:timers/promises";
import { type Logger as BoltLogger, LogLevel, webApi } from "@slack/bolt";
import { Undeliverable } from "../../approvals/types.js";
import type { Config } from "../../config.js";
import type { Logger } from "../../log.js";
import { RetryLater } from "../../store/types.js";
import { BAD_TOKEN, errorCode, explain, PERMANENT } from "./errors.js";

export type SlackConfig = NonNullable<Config["slack"]>;

export const TIMEOUT_MS = 30_000;
const WATCH_MS = 10_000;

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
