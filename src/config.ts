import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { z } from "zod";
import { CountersignError } from "./errors.js";
import { isLoopbackHost } from "./net/addresses.js";
import { isTimeZone } from "./text/zones.js";

export type Env = Record<string, string | undefined>;

const text = z.string().optional();
const shaped = (pattern: RegExp, fix: string) => z.string().regex(pattern, fix).optional();
const url = (example: string) =>
  z
    .url({ protocol: /^https?$/, error: `must be an http or https address, such as ${example}` })
    .transform((value) => value.replace(/\/+$/, ""))
    .optional();
const list = z
  .string()
  .default("")
  // Semicolons too, or FILES_DENY=a;b would be one rule that denies nothing.
  .transform((value) => value.split(/[,;]/).flatMap((item) => item.trim() || []));

/** A shell expands `~`, but nothing does in .env. */
const folderOf = (path: string): string => resolve(path.replace(/^~(?=$|[/\\])/, homedir));

const Settings = z.object({
  PORT: z
    .string()
    .refine((value) => /^\d{1,5}$/.test(value) && Number(value) < 65536, "must be a number from 0 to 65535")
    .default("8000")
    .transform(Number),
  HOST: z
    .string()
    .regex(
      /^([\w.-]+|[\da-f]*:[\da-f]*:[\da-f:.]*)$/i,
      "must be a host name or an IP address, without a port",
    )
    .default("127.0.0.1"),
  // The console asks for everything from the root, so under a path every link would lead to a blank page.
  PUBLIC_URL: url("https://approvals.example.com").refine(
    (value) => !/\/\/.*[/?#]/.test(value ?? ""),
    "must end with the host name or its port, such as https://approvals.example.com; Countersign cannot be served under a path",
  ),
  FLOWS_DIR: z.string().default("flows"),
  DATA_DIR: z.string().default("data"),
  DATABASE_URL: shaped(/^postgres(ql)?:\/\//, "must start with postgres://; leave it empty to use SQLite"),
  GOOGLE_API_KEY: text,
  GEMINI_API_KEY: text,
  GEMINI_MODEL: z.string().default("gemini-flash-latest"),
  GOOGLE_GEMINI_BASE_URL: url("https://generativelanguage.googleapis.com"),
  OPENAI_API_KEY: text,
  OPENAI_BASE_URL: url("http://localhost:11434/v1"),
  ANTHROPIC_API_KEY: text,
  ANTHROPIC_BASE_URL: url("https://api.anthropic.com"),
  TELEGRAM_API_KEY: shaped(/^\d+:[\w-]+$/, "must be the whole token from @BotFather, such as 123456:ABC-def"),
  TELEGRAM_CHAT_ID: shaped(
    /^-?\d+$/,
    "must be the chat's number with all its digits, such as -1001234567890; leave it empty and write to the bot to learn it",
  ),
  TELEGRAM_API_ROOT: url("https://api.telegram.org"),
  TELEGRAM_WEBHOOK_SECRET: shaped(/^[\w-]{1,256}$/, "must be 1 to 256 letters, digits, _ or -"),
  SLACK_BOT_TOKEN: shaped(/^xox\S+$/, "must be the Bot User OAuth Token, which starts with xoxb-"),
  SLACK_CHANNEL_ID: shaped(
    /^[CGD][A-Z0-9_]+$/,
    "must be the channel's id, such as C0123456789, not its name",
  ),
  SLACK_API_URL: url("https://slack.com/api"),
  SLACK_APP_TOKEN: shaped(/^xapp-\S+$/, "must be an app-level token, which starts with xapp-"),
  SLACK_SIGNING_SECRET: text,
  HTTP_ALLOW_HOSTS: list,
  FILES_DIR: text,
  FILES_READ_ONLY: list,
  FILES_DENY: list,
  SHELL_ALLOW: list,
  VAULT_KEY: text,
  TIME_ZONE: z
    .string()
    .refine(isTimeZone, "must be a time zone name, such as Europe/Berlin")
    .default(() => new Intl.DateTimeFormat().resolvedOptions().timeZone),
  RETENTION_DAYS: shaped(
    /^[1-9]\d{0,4}$/,
    "must be a whole number of days; leave it empty to keep everything",
  ),
  LOG_LEVEL: z
    .string()
    .toLowerCase()
    .pipe(z.enum(["debug", "info", "warn", "error", "silent"], "must be debug, info, warn, error or silent"))
    .default("info"),
});

export const SETTING_NAMES: readonly string[] = Object.keys(Settings.shape);

export interface Config {
  port: number;
  host: string;
  publicUrl?: string;
  /** Local: a loopback HOST and no PUBLIC_URL, so no sign-in. */
  mode: "local" | "secure";
  flowsDir: string;
  dataDir: string;
  databaseUrl?: string;
  gemini: { apiKey?: string; model: string; baseUrl?: string };
  openai: { apiKey?: string; baseUrl?: string };
  anthropic: { apiKey?: string; baseUrl?: string };
  telegram?: { token: string; chatId?: string; apiRoot?: string; webhookSecret?: string };
  slack?: {
    botToken: string;
    channelId?: string;
    apiUrl?: string;
    appToken?: string;
    signingSecret?: string;
  };
  httpAllowHosts: string[];
  files: { dir: string; readOnly: string[]; deny: string[] };
  shellAllow: string[];
  vaultKey?: string;
  timeZone: string;
  retentionDays?: number;
  logLevel: string;
  /** Every secret value above, for the logger to cut out. */
  secrets: string[];
  /** Set by `validate`: an MCP server whose ${VAR} is unset is then not started, and its tools are taken on trust. */
  keyless?: boolean;
  /** For `${VAR}` in mcp.yaml. */
  env: Env;
}

function refuse(problems: string[]): never {
  throw new CountersignError("invalid", "invalid_settings", problems.join("\n"));
}

function conflicts(s: z.infer<typeof Settings>): string[] {
  const problems: string[] = [];
  if (s.SLACK_BOT_TOKEN && !s.SLACK_APP_TOKEN && !s.SLACK_SIGNING_SECRET) {
    problems.push(
      "SLACK_BOT_TOKEN needs SLACK_APP_TOKEN (Socket Mode) or SLACK_SIGNING_SECRET (HTTP) beside it.",
    );
  }
  for (const host of s.HTTP_ALLOW_HOSTS.filter((entry) => /[/\s]/.test(entry))) {
    problems.push(
      `HTTP_ALLOW_HOSTS must list hosts with commas, such as localhost,billing:8080; "${host}" is not one.`,
    );
  }
  return problems;
}

/** Error messages never repeat a value, since it may be a secret in the wrong place. */
export function parseConfig(env: Env): Config {
  const given = Object.fromEntries(SETTING_NAMES.map((name) => [name, env[name]?.trim() || undefined]));
  const parsed = Settings.safeParse(given);
  if (!parsed.success)
    refuse(parsed.error.issues.map((issue) => `${String(issue.path[0])} ${issue.message}.`));
  const s = parsed.data;
  const problems = conflicts(s);
  if (problems.length > 0) refuse(problems);

  const dataDir = folderOf(s.DATA_DIR);
  const secretNames = SETTING_NAMES.filter((name) => /_(KEY|TOKEN|SECRET)$|^DATABASE_URL$/.test(name));
  return {
    port: s.PORT,
    host: s.HOST,
    publicUrl: s.PUBLIC_URL,
    mode: isLoopbackHost(s.HOST) && !s.PUBLIC_URL ? "local" : "secure",
    flowsDir: folderOf(s.FLOWS_DIR),
    dataDir,
    databaseUrl: s.DATABASE_URL,
    gemini: {
      apiKey: s.GOOGLE_API_KEY ?? s.GEMINI_API_KEY,
      model: s.GEMINI_MODEL,
      baseUrl: s.GOOGLE_GEMINI_BASE_URL,
    },
    openai: { apiKey: s.OPENAI_API_KEY, baseUrl: s.OPENAI_BASE_URL },
    anthropic: { apiKey: s.ANTHROPIC_API_KEY, baseUrl: s.ANTHROPIC_BASE_URL },
    telegram: s.TELEGRAM_API_KEY
      ? {
          token: s.TELEGRAM_API_KEY,
          chatId: s.TELEGRAM_CHAT_ID,
          apiRoot: s.TELEGRAM_API_ROOT,
          webhookSecret: s.TELEGRAM_WEBHOOK_SECRET,
        }
      : undefined,
    slack: s.SLACK_BOT_TOKEN
      ? {
          botToken: s.SLACK_BOT_TOKEN,
          channelId: s.SLACK_CHANNEL_ID,
          apiUrl: s.SLACK_API_URL,
          appToken: s.SLACK_APP_TOKEN,
          signingSecret: s.SLACK_SIGNING_SECRET,
        }
      : undefined,
    httpAllowHosts: s.HTTP_ALLOW_HOSTS,
    files: {
      dir: folderOf(s.FILES_DIR ?? join(dataDir, "files")),
      readOnly: s.FILES_READ_ONLY,
      deny: s.FILES_DENY,
    },
    shellAllow: s.SHELL_ALLOW,
    vaultKey: s.VAULT_KEY,
    timeZone: s.TIME_ZONE,
    retentionDays: s.RETENTION_DAYS ? Number(s.RETENTION_DAYS) : undefined,
    logLevel: s.LOG_LEVEL,
    // A very short value would cut ordinary words out of the log.
    secrets: secretNames.flatMap((name) => given[name] ?? []).filter((value) => value.length >= 6),
    env,
  };
}
